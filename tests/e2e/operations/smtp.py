"""A mail server that wants STARTTLS and a login, and prints each message as a line of JSON."""

import email
import email.policy
import json
import ssl
import sys
import threading

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult


class Handler:
    async def handle_DATA(self, server, session, envelope):
        if envelope.rcpt_tos[0].startswith("refused"):
            return "550 5.7.1 Not wanted here"
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        print(json.dumps({**message, "greeting": session.host_name, "text": message.get_content()}))
        return "250 OK"


def authenticate(server, session, envelope, mechanism, given):
    return AuthResult(success=(given.login, given.password) == (b"app", b"hush"), handled=False)


port, certificate, key = sys.argv[1:]
tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
tls.load_cert_chain(certificate, key)
Controller(
    Handler(),
    hostname="127.0.0.1",
    port=int(port),
    ready_timeout=120,
    server_hostname="mail.example",
    tls_context=tls,
    require_starttls=True,
    authenticator=authenticate,
    auth_required=True,
).start()
print("listening")
threading.Event().wait()
