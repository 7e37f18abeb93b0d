"""E-mail, through any SMTP server. Its address is smtp://USER@HOST:PORT, or smtps:// for TLS."""

import ipaddress
import smtplib
import ssl
from email.message import EmailMessage
from email.utils import formatdate
from urllib.parse import SplitResult, unquote, urlsplit

import httpx

from meshcast.alerts.delivery.channels.base import ChannelAdapter, Message, Reply, truncate

_DEFAULT_PORTS = {"smtp": 587, "smtps": 465}
_SUBJECT_UNITS = 120  # about what a phone's notification shows
_FIRST_FINAL_CODE = 500  # SMTP's codes from 400 to 499 mean "try again"


class Email(ChannelAdapter):
    """Sends plain text, and never without TLS unless the server is on this machine."""

    pause_seconds = 1.0

    def accepts(self, url: str) -> bool:
        try:
            address = urlsplit(url)
            return address.scheme in _DEFAULT_PORTS and bool(address.hostname) and address.port != 0
        except ValueError:
            return False

    def deliver(self, message: Message, client: httpx.Client) -> Reply:
        address = urlsplit(message.secrets.url)
        user = unquote(address.username or "")
        password = message.secrets.token or unquote(address.password or "")
        # The server's own words may quote the login, so only its codes are passed on.
        try:
            mail = _mail(message, message.channel.sender or user)
            with _connect(address, client.timeout.read or 0) as server:
                _start_tls(server, address)
                if password:
                    server.login(user, password)
                refused = server.send_message(mail)
        except smtplib.SMTPRecipientsRefused as error:
            return _reply_to(min(code for code, _ in error.recipients.values()))
        except smtplib.SMTPResponseException as error:
            return _reply_to(error.smtp_code)
        except ssl.SSLCertVerificationError:
            return Reply("refused", "the server's certificate is not trusted")
        except smtplib.SMTPNotSupportedError:
            return Reply("refused", "the server offers no TLS or no login")
        except ValueError:
            return Reply("refused", "its sender, recipients or password is malformed")
        except OSError:
            return Reply("retried", "no connection")
        return Reply("delivered", f"{len(refused)} recipients refused" if refused else "code 250")


def _mail(message: Message, sender: str) -> EmailMessage:
    if "@" not in sender:
        raise ValueError("there is no sender")
    mail = EmailMessage()
    mail["From"] = sender
    mail["To"] = message.channel.to
    mail["Subject"] = truncate(" ".join(message.text.split()), _SUBJECT_UNITS)
    mail["Date"] = formatdate(message.alert.issued.timestamp())
    mail["Message-ID"] = f"<{message.key}@meshcast>"  # lets a mail service drop a repeat
    mail["Auto-Submitted"] = "auto-generated"
    mail.set_content(message.text, cte="quoted-printable")
    return mail


def _connect(address: SplitResult, timeout_seconds: float) -> smtplib.SMTP:
    host = address.hostname or ""
    port = address.port or _DEFAULT_PORTS[address.scheme]
    # The name that it greets with is given, since looking up this machine's own can take long.
    if address.scheme == "smtps":
        context = ssl.create_default_context()
        return smtplib.SMTP_SSL(host, port, "localhost", timeout=timeout_seconds, context=context)
    return smtplib.SMTP(host, port, "localhost", timeout=timeout_seconds)


def _start_tls(server: smtplib.SMTP, address: SplitResult) -> None:
    if address.scheme == "smtp" and not _is_this_machine(address.hostname or ""):
        server.starttls(context=ssl.create_default_context())


def _is_this_machine(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _reply_to(code: int) -> Reply:
    return Reply("refused" if code >= _FIRST_FINAL_CODE else "retried", f"code {code}")
