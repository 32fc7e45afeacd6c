"""What can go wrong with Kafka: which trouble may pass, and how each is worded."""

import os
import ssl

from aiokafka import errors

from streamcalc.core.errors import InputError, StreamcalcError
from streamcalc.logs.kafka.client.oauth import NoToken
from streamcalc.logs.trouble import Denied, Unreachable

# Trouble that may pass. aiokafka reports a fenced producer as an AssertionError too.
PASSING = (errors.KafkaError, Unreachable, TimeoutError, ConnectionError, AssertionError)

_GUARDED = {
    errors.TopicAuthorizationFailedError: "the topic",
    errors.GroupAuthorizationFailedError: "the group",
    errors.TransactionalIdAuthorizationFailed: "the transactional id",
    errors.ClusterAuthorizationFailedError: "the cluster",
}


def cause_of(error: BaseException) -> str:
    if isinstance(error, errors.ProducerFenced) or isinstance(error.__cause__, errors.ProducerFenced):
        return "fenced by another worker or a restatement"
    if isinstance(error, NoToken):
        return error.words
    if isinstance(error, TimeoutError):
        return "Kafka did not answer in time"
    if isinstance(error, errors.UnknownError):  # aiokafka has no name for INVALID_RECORD
        return "Kafka refused a request, as it does if a topic's cleanup.policy is wrongly compact"
    return str(error) or type(error).__name__


def raise_if_denied(error: BaseException | None) -> None:
    """aiokafka raises a missing ACL like passing trouble, though no retry mends it."""
    while error:
        if kind := _GUARDED.get(type(error)):
            named = error.args[0] if error.args else ""
            # A set of topics, a topic with its partition, or a name.
            names = sorted(named) if isinstance(named, set) else [getattr(named, "topic", named)]
            raise denied(f"{kind} {', '.join(names)}".strip()) from None
        error = error.__cause__


def denied(what: str) -> Denied:
    return Denied(f"Kafka denies access to {what}: an ACL is missing; see docs/reference/kafka.md")


def why_not_connected(
    error: BaseException, servers: str, user: str | None, sasl: str | None
) -> StreamcalcError:
    match error:
        case NoToken():
            kind = InputError if error.is_final else Unreachable
            return kind(f"cannot log in to Kafka at {servers}: {error.words}")
        case errors.SaslAuthenticationFailed() if sasl == "OAUTHBEARER":
            return InputError(
                f"Kafka at {servers} refused the token of the client {user}; "
                "check its issuer, audience and scope, and the SASL extensions"
            )
        case errors.SaslAuthenticationFailed() | errors.AuthenticationFailedError():
            return InputError(f"Kafka at {servers} refused the password of {user}")
        case errors.UnsupportedSaslMechanismError():
            return InputError(f"Kafka at {servers} does not offer SASL {sasl}")
        case ssl.SSLCertVerificationError():
            return InputError(f"Kafka at {servers} is not trusted ({error.verify_message}); see --kafka-ca")
        case TimeoutError():
            return Unreachable(f"cannot talk to Kafka at {servers}: no answer in time")
    # Under TLS 1.3 the broker judges our certificate after the handshake, so its alert closes a connection.
    alert = getattr(error.__cause__ or error, "reason", None) or ""
    if "ALERT" in alert and ("CERTIFICATE" in alert or "UNKNOWN_CA" in alert):
        return InputError(f"Kafka at {servers} wants a client certificate that it trusts; see --kafka-cert")
    if isinstance(error, OSError) and not isinstance(error, ssl.SSLError):
        cause = os.strerror(error.errno or 0) if (error.errno or 0) > 1 else error.strerror or "no answer"
        return Unreachable(f"cannot reach Kafka at {servers}: {cause}")
    return Unreachable(
        f"cannot talk to Kafka at {servers}: check its address, TLS, client certificate and SASL"
    )
