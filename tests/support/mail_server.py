"""A stand-in for an SMTP server, on loopback. It offers a login, and no TLS."""

import base64
import email
import email.policy
import threading
from socketserver import StreamRequestHandler, ThreadingTCPServer


class MailServer(ThreadingTCPServer):
    """`replies` replace the usual reply to a command, once each, as {"RCPT": "450 busy"}."""

    daemon_threads = True

    def __init__(self, **replies):
        super().__init__(("127.0.0.1", 0), _Session)
        self.port = self.server_address[1]
        self.replies = replies
        self.logins = []
        self.mails = []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Session(StreamRequestHandler):
    def handle(self):
        self._say("220 ready")
        for line in self.rfile:
            words = line.decode().split()
            command = words[0].upper()
            if command in self.server.replies:
                self._say(self.server.replies.pop(command))
            elif command == "EHLO":
                self._say("250-hello\r\n250 AUTH PLAIN")
            elif command == "AUTH":
                self.server.logins.append(base64.b64decode(words[2]).decode().split("\0")[1:])
                self._say("235 welcome")
            elif command == "DATA":
                self._say("354 go on")
                content = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.mails.append(
                    email.message_from_bytes(content, policy=email.policy.SMTP)
                )
                self._say("250 queued")
            else:
                self._say("221 bye" if command == "QUIT" else "250 ok")

    def _say(self, text):
        self.wfile.write(f"{text}\r\n".encode())
