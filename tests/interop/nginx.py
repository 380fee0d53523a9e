"""A real nginx on loopback, in front of a service."""

import re
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager, suppress

from bench.service import TARGET, data_directory

MAIN = """
daemon off; master_process off; pid nginx.pid; error_log stderr crit;
events {}
http {
    access_log off;
    client_body_temp_path body; proxy_temp_path proxy;
    fastcgi_temp_path unused; uwsgi_temp_path unused; scgi_temp_path unused;
    include server.conf;
}
"""
CERTIFY = """openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=nmf
    -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE
    -keyout nmf.key -out nmf.crt"""
# With all of nginx's defaults, HTTP/1.0 to the service among them.
PLAIN = "server { listen 443; location /nmf/ { proxy_pass http://127.0.0.1:8080/; } }"


def documented():
    guide = (TARGET.parent / "docs/guides/service.md").read_text()
    return re.search(r"```nginx\n(.*?)```", guide, re.S)[1]


@contextmanager
def proxying(service, server):
    """Gives the service's URL there, and the certificate to trust."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with data_directory() as directory:
        subprocess.run(CERTIFY.split(), cwd=directory, check=True, capture_output=True)
        server = server.replace("listen 443", f"listen 127.0.0.1:{port}")
        server = server.replace("http://127.0.0.1:8080", service.url)
        (directory / "server.conf").write_text(server.replace("/etc/nginx/tls", str(directory)))
        (directory / "nginx.conf").write_text(MAIN)
        program = shutil.which("nginx") or "/usr/sbin/nginx"
        with subprocess.Popen([program, "-p", directory, "-c", "nginx.conf"]) as nginx:
            try:
                while nginx.poll() is None:
                    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                        break
                    time.sleep(0.01)
                scheme = "https" if "ssl" in server else "http"
                yield f"{scheme}://127.0.0.1:{port}/nmf", directory / "nmf.crt"
            finally:
                nginx.terminate()
