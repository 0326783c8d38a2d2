"""One small site, as a WSGI app for gunicorn and, when run, on http.server."""
import hashlib
import http.server
import os
import sys

ODD_HEADERS = [
    ("X-MiXed-CASE", "1"), ("x_under", "1"), ("X-Empty", ""), ("X-Latin", "caf\xe9"), ("X-Accel-Expires", "0"),
    ("X-Twice", "a"), ("X-Twice", "b"), ("Set-Cookie", "a=1; Path=/"), ("Set-Cookie", "b=2"), ("ETag", '"1"'),
]


def answer(method, target, headers, read, port):
    """Gives the status, the headers, and the body: bytes, or a list of them for one of unknown length."""
    route, _, query = target.removeprefix("/cgi-bin/site/").partition("?")
    if route == "refuse":
        return "401 Unauthorized", [], b"who?"
    body = read()
    if route == "status":
        return f"{query} Own Reason", [], b"" if query in ("204", "304") else b"text"
    if route == "headers":
        return "200 OK", ODD_HEADERS, b"odd"
    if route == "stream":
        return "200 OK", [], [b"part\n" * 1000] * 50
    if route == "redirect":
        places = {"own": f"http://127.0.0.1:{port}/next?a=1", "path": "/next", "other": "https://other.example/"}
        return "302 Found", [("Location", places[query])], b""
    lines = [f"method: {method}", f"target: {target}", f"body: {hashlib.md5(body).hexdigest()}"]
    lines += [f"header {name}: {value}" for name, value in headers]
    return "200 OK", [("X-Echo", "1")], "\n".join(lines).encode("latin1")


def app(environ, start_response):
    headers = [(key, value) for key, value in environ.items() if key.startswith(("HTTP_", "CONTENT_"))]
    method = environ["REQUEST_METHOD"]
    status, extra, body = answer(method, environ["RAW_URI"], headers, environ["wsgi.input"].read, environ["SERVER_PORT"])
    whole = isinstance(body, bytes)
    start_response(status, extra + ([("Content-Length", str(len(body)))] if whole else []))
    return [] if method == "HEAD" else [body] if whole else body


class Handler(http.server.SimpleHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def read(self):
        if "Transfer-Encoding" not in self.headers:
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = b""
        while size := int(self.rfile.readline(), 16):
            body += self.rfile.read(size + 2)[:-2]
        self.rfile.readline()
        return body

    def serve(self):
        if self.path.startswith("/files"):
            return super().do_HEAD() if self.command == "HEAD" else super().do_GET()
        if self.path.endswith("/old"):
            self.close_connection = True
            return self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Type: text/plain\r\n\r\nuntil the close")
        status, extra, body = answer(self.command, self.path, self.headers.items(), self.read, self.server.server_port)
        self.send_response(int(status[:3]), status[4:])
        whole = isinstance(body, bytes)
        for name, value in extra + [("Content-Length", len(body)) if whole else ("Connection", "close")]:
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body if whole else b"".join(body))

    do_GET = do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = do_OPTIONS = do_PROPFIND = do_TRACE = serve


if __name__ == "__main__":
    os.chdir(sys.argv[2])
    http.server.ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
