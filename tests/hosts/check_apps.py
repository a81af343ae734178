"""Whatever real software does on glibc, it does in each mode, and draws no report.

Servers listen on a Unix socket or on loopback. APP_MODES="secure debug" narrows the modes.
"""

import os
import re
import signal
import socket
import urllib.request

import support
from hosts.app_support import APPS, MODES_BUT_GUARD, AppTest

LONG = 3000

NGINX_CONFIGURATION = """
daemon off; worker_processes 2; pid nginx.pid; error_log stderr warn;
events {{}}
http {{
  access_log off; gzip on; gzip_types *;
  client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .;
  scgi_temp_path .;
  server {{
    listen 127.0.0.1:{port}; root .;
    location ~ ^/proxy/(.*)$ {{ proxy_pass http://127.0.0.1:{port}/$1; }}
  }}
}}
"""

RUBY_SCRIPT = """
require "json"; require "zlib"
fibers = 20.times.map { |n| Fiber.new { loop { Fiber.yield((1..200).map { |i| "x" * (i * n) }) } } }
puts Zlib.crc32(JSON.generate(10.times.map { fibers.map(&:resume) }))
puts 4.times.map { |n| Thread.new { (1..9999).map(&:to_s).grep(/#{n}$/).size } }.sum(&:value)
GC.compact
STDOUT.flush
Process.wait(fork { puts "child" })
"""

PAGE = """<p id=out></p><script>
out.textContent = Array.from({length: 999}, (_, n) => n * n).reduce((a, b) => a + b)</script>"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def accepts(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


class Servers(AppTest):
    @support.needs_program("redis-server")
    def test_redis(self):
        def work(trial):
            path = trial.folder / "socket"

            def ask(*words):
                return trial.output(["redis-cli", "-s", path, *words])

            server = ["redis-server", "--port", 0, "--unixsocket", path, "--appendonly", "yes"]
            server += ["--enable-debug-command", "yes"]
            with trial.serving(server, path.exists):
                ask("debug", "populate", 20000)
                script = "return cjson.encode(redis.call('mget', 'key:1', 'key:2'))"
                answers = [ask("debug", "digest"), ask("eval", script, 0), ask("bgsave")]
                load = "-n 2000 -r 9999 -P 8 -t set,get,incr,lpush,sadd,hset,zadd,spop,mset".split()
                support.check_output(["redis-benchmark", "-s", path, *load])
                support.poll_until(lambda: "rdb_bgsave_in_progress:0" in ask("info"))
                self.assertIn("rdb_last_bgsave_status:ok", ask("info"))
                digest = ask("debug", "digest")
                self.assertEqual([ask("debug", "reload"), ask("debug", "digest")], ["OK\n", digest])
                answers += [ask("memory", "purge"), ask("flushall", "async")]
                ask("shutdown")
            return answers

        self.compare(work)

    @support.needs_program("nginx")
    @support.needs_program("wrk")
    def test_nginx(self):
        def work(trial):
            trial.give_up_root()
            port = free_port()
            url = f"http://127.0.0.1:{port}/proxy/page"
            (trial.folder / "nginx.conf").write_text(NGINX_CONFIGURATION.format(port=port))
            (trial.folder / "page").write_text(PAGE * 200)
            command = ["nginx", "-p", trial.folder, "-c", "nginx.conf", "-e", "stderr"]
            with trial.serving(command, lambda: accepts(port)) as server:
                load = support.check_output(["wrk", "-d2", "-c8", "-HAccept-Encoding: gzip", url])
                self.assertRegex(load, r" [1-9]\d* requests in")
                self.assertNotRegex(load, r"Non-2xx|read [1-9]")
                server.send_signal(signal.SIGHUP)
                page = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url).read()
                server.send_signal(signal.SIGQUIT)
            self.assertNotIn("exited on signal", (trial.folder / "server.log").read_text())
            return page

        self.compare(work)

    @support.needs_program("initdb")
    def test_postgresql(self):
        def work(trial):
            trial.give_up_root()
            trial.env.update(PGHOST=str(trial.folder), PGDATABASE="postgres", PGPORT="5432")
            trial.output(["initdb", "--no-sync", "--locale=C", "data"], timeout=LONG)
            command = ["postgres", "-D", "data", "-F", "-h", "", "-k", trial.folder]
            ready = ["pg_isready", "-h", trial.folder, "-p", 5432]
            with trial.serving(command, lambda: support.run(ready).returncode == 0) as server:
                trial.output(["pgbench", "--initialize"])
                trial.output(["pgbench", "--client=4", "--jobs=2", "--transactions=200"])
                # These costs bring in the LLVM compiler and parallel workers.
                query = """set jit_above_cost = 0; set parallel_setup_cost = 0;
                    select count(*), sum(abalance) = (select sum(delta) from pgbench_history)
                    from pgbench_accounts"""
                answer = trial.output(["psql", "--no-psqlrc", "--command", query])
                server.send_signal(signal.SIGINT)
            return answer

        self.compare(work)


class Languages(AppTest):
    @support.needs_program("rustc")
    def test_rust(self):
        # The compiler brings its own allocator.
        program = self.scratch() / "channels"
        support.check_output(["rustc", "-O", "-o", program, APPS / "channels.rs"])
        self.compare_output([program])

    @support.needs_program("go")
    def test_cgo(self):
        program = self.scratch() / "cgo"
        offline = {"GOPROXY": "off", "GOTOOLCHAIN": "local", "CGO_ENABLED": "1"}
        command = ["go", "build", "-o", program, APPS / "cgo.go"]
        support.check_output(command, env=offline, timeout=LONG)
        self.compare_output([program])

    @support.needs_program("java")
    def test_java_compiler(self):
        self.compare_output(["java", APPS / "Faults.java"])

    @support.needs_program("ruby")
    def test_ruby(self):
        self.compare_output(["ruby", "-e", RUBY_SCRIPT])


class Tools(AppTest):
    def test_own_build(self):
        def work(trial):
            trial.output([support.SOURCE_DIR / "configure", "--disable-lto"], timeout=LONG)
            trial.output(["make", "libheapward.la"], {"MAKEFLAGS": ""}, timeout=LONG)
            return trial.output(["size", ".libs/libheapward.so"]).split()[6]

        self.compare(work, MODES_BUT_GUARD)

    @support.needs_program("clang++")
    def test_clang(self):
        source = support.SOURCE_DIR / "tests/hosts/scenarios/plugin.cc"
        self.compare_output(["clang++", "-O2", "-S", "-o", "-", source])

    @support.needs_program("gdb")
    def test_gdb(self):
        program = support.compile_program("tests/hosts/scenarios/stacks.c")
        steps = ["set debuginfod enabled off", "break fiber", "run", "print running", "kill"]
        command = ["gdb", "--batch", "--nx", *(f"--eval-command={step}" for step in steps)]
        command += ["--args", program, "fibers_on_heap_stacks"]
        self.compare(lambda trial: re.findall(r"\$1 = \d+", trial.output(command)))

    @support.needs_program("vim")
    def test_vim(self):
        steps = ["syntax on", r"%s/\v(\w+)_(\w+)/\2_\1/g", "normal gg=G", "sort", "%print", "quit!"]
        source = support.SOURCE_DIR / "tests/hosts/scenarios/signals.c"
        self.compare_output(["vim", "-Nnes", "-u", "NONE", *(f"+{step}" for step in steps), source])

    @support.needs_program("chromium")
    def test_chromium(self):
        command = ["chromium", "--headless", "--dump-dom", "--user-data-dir=profile"]
        command += ["--no-first-run", "--host-resolver-rules=MAP * ~NOTFOUND"]
        unwanted = ("gpu", "quic", "sync", "background-networking", "component-update")
        command += [f"--disable-{feature}" for feature in unwanted]
        command += ["--no-sandbox"] if os.geteuid() == 0 else []

        def work(trial):
            (trial.folder / "page.html").write_text(PAGE)
            return trial.output([*command, (trial.folder / "page.html").as_uri()])

        self.compare(work)
