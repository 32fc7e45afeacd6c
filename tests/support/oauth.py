"""An identity provider on loopback: a token endpoint, and the key that verifies its tokens."""

import base64
import json
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

from tests.support.processes import need

SECRET = "only+for/this test"


def _encoded(data):
    data = data if isinstance(data, bytes) else json.dumps(data).encode()
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append((self.path, {}))
        self.answer(200, {"keys": [self.server.public_key]})

    def do_POST(self):
        provider, form = (
            self.server,
            dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode())),
        )
        provider.asked.append((self.path, form))
        login = [form.get("client_id"), form.get("client_secret")]
        if self.path != "/form-only" and (header := self.headers["Authorization"]):
            login = list(map(unquote_plus, base64.b64decode(header.split()[1]).decode().split(":")))
        if self.path == "/moved":
            self.answer(307, {})
        elif provider.is_down:
            self.answer(503, {})
        elif login[1] != SECRET or form["grant_type"] != "client_credentials":
            self.answer(401, {"error": "invalid_client", "error_description": f"{login[1]} is wrong"})
        else:
            self.answer(200, {"access_token": provider.issue(login[0], form), "expires_in": provider.life})

    def answer(self, status, body):
        self.send_response(status)
        self.send_header("Location", "/token")
        self.send_header("Content-Length", len(text := json.dumps(body).encode()))
        self.end_headers()
        self.wfile.write(text)

    def log_message(self, *_):
        pass


class IdentityProvider(ThreadingHTTPServer):
    """A token's audience is the scope that was asked for."""

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self._key = f"http://127.0.0.1:{self.server_port}", folder / "signing.key"
        self.asked, self.issued, self.life, self.is_down = [], [], 3600, False
        self._openssl("genrsa", "-out", self._key, "2048")
        modulus = self._openssl("rsa", "-in", self._key, "-noout", "-modulus").decode().partition("=")[2]
        self.public_key = {"kty": "RSA", "kid": "one", "e": "AQAB", "n": _encoded(bytes.fromhex(modulus))}
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def _openssl(self, *arguments, given=None):
        command = [need("openssl", "apt-get install openssl"), *arguments]
        return subprocess.run(command, input=given, check=True, capture_output=True).stdout

    def issue(self, client, form):
        now = int(time.time())
        claims = {
            "iss": "test",
            "sub": client,
            "aud": form.get("scope", "kafka"),
            "jti": str(len(self.issued)),
        }
        claims |= {"iat": now, "exp": now + 1 + self.life}
        signed = f"{_encoded({'alg': 'RS256', 'kid': 'one'})}.{_encoded(claims)}"
        signature = self._openssl("dgst", "-sha256", "-sign", self._key, given=signed.encode())
        self.issued.append(token := f"{signed}.{_encoded(signature)}")
        return token

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
