"""A real PostgreSQL on 127.0.0.1, with logical replication."""

import json
import os
import pwd
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.paths import program
from tests.support.processes import eventually, free_port

USER = "fleet"


class Database:
    """The database `postgres` of a running server, reached with psql."""

    def __init__(self, programs, port):
        self._psql, self.port = programs / "psql", port

    def run(self, script):
        """What the statements print. Each is a transaction, unless the script says BEGIN."""
        place = ["--host", "127.0.0.1", "--port", str(self.port), "--username", USER, "--dbname", "postgres"]
        options = ["--no-psqlrc", "--quiet", "--tuples-only", "--no-align", "--set", "ON_ERROR_STOP=1"]
        done = subprocess.run([self._psql, *place, *options], input=script, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def rows(self, query):
        """The query's rows, each a dictionary of JSON values."""
        return json.loads(self.run(f"SELECT coalesce(json_agg(found), '[]') FROM ({query}) AS found"))


@contextmanager
def postgres(log):
    """A new database. The server refuses to run as root, so root runs it as the user nobody."""
    initdb = program("initdb", *map(str, Path("/usr/lib/postgresql").glob("*/bin/initdb")))
    programs, port = Path(initdb).resolve().parent, free_port()
    settings = ["listen_addresses=127.0.0.1", "unix_socket_directories=", "wal_level=logical", "fsync=off"]
    with tempfile.TemporaryDirectory() as data, log.open("wb") as output:
        how = {"cwd": data, "stdout": output, "stderr": output}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            os.chown(data, nobody.pw_uid, nobody.pw_gid)
            how |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        options = ["--username", USER, "--auth", "trust", "--encoding", "UTF8", "--no-locale", "--no-sync"]
        subprocess.run([initdb, "--pgdata", data, *options], check=True, **how)
        command = [programs / "postgres", "-D", data, "-p", str(port), *(f"--{each}" for each in settings)]
        with subprocess.Popen(command, **how) as server:
            try:
                database = Database(programs, port)
                eventually(lambda: database.run("SELECT 1"))
                yield database
            finally:
                server.send_signal(signal.SIGQUIT)
