# Splits lines into words and indexes them in nested hashes. Argument: the size.
use strict;
use warnings;

my (%index, $total);
for my $page (1 .. 2 * $ARGV[0]) {
    my @lines = map {
        my $line = $_;
        join ' ', map { 'w' . (($page * 7919 + $line * 131 + $_ * $_) % 50021) x (1 + $_ % 3) } 1 .. 10
    } 1 .. 300;
    my %seen;
    for my $line (@lines) {
        push @{ $seen{$_} }, { word => $_, line => $line } for split ' ', $line;
    }
    $index{$_}{$page} = [ scalar @{ $seen{$_} } ] for grep { /[05]$/ } keys %seen;
    $total += length join ',', sort keys %seen;
}
print "$total ", scalar(keys %index), "\n";
