-- Fills, indexes, joins and thins a table in memory. Parameter @size: the size.
CREATE TABLE orders(id INTEGER PRIMARY KEY, customer TEXT, item TEXT, note TEXT);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < @size * 1500)
INSERT INTO orders
SELECT i, 'customer-' || (i * 7919 % 20011), printf('item-%05d', i * 31 % 997),
       replace(hex(zeroblob(i % 60)), '0', char(97 + i % 26))
FROM n;
CREATE INDEX by_customer ON orders(customer, item);
SELECT count(*), sum(length(items))
FROM (SELECT group_concat(upper(item) || substr(note, 1, 9)) AS items FROM orders GROUP BY customer);
SELECT count(DISTINCT lower(a.item || b.customer)) FROM orders a JOIN orders b ON b.id = a.id / 2;
UPDATE orders SET note = json_object('item', item, 'note', note) WHERE id % 3 = 0;
DELETE FROM orders WHERE id % 5 = 0;
SELECT sum(length(json_extract(note, '$.note'))) FROM orders WHERE id % 3 = 0;
