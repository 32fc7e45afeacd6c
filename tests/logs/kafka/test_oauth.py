"""Getting and keeping tokens. `test_security` takes them to a real broker."""

import time

import pytest

from streamcalc import InputError, Kafka
from streamcalc.feeds.secrets import Secrets
from streamcalc.feeds.sources.address import SourceOptions, open_source
from streamcalc.logs.kafka.client import oauth
from streamcalc.logs.kafka.client.oauth import ClientCredentials, NoToken, Tokens
from tests.support.oauth import SECRET, IdentityProvider


@pytest.fixture
def provider(tmp_path):
    with IdentityProvider(tmp_path) as provider:
        yield provider


def tokens(provider, path="/token", secret=SECRET):
    return Tokens(ClientCredentials(provider.url + path, "desk", secret, "read write"))


async def test_a_token_is_kept_until_it_is_due_and_through_an_outage(provider, monkeypatch):
    class Clock:
        ahead = 0

        def monotonic(self):
            return time.monotonic() + self.ahead

    monkeypatch.setattr(oauth, "time", clock := Clock())
    ours = tokens(provider)
    assert [await ours.token(), await ours.token()] == provider.issued * 2
    assert provider.asked == [("/token", {"grant_type": "client_credentials", "scope": "read write"})]
    clock.ahead, provider.is_down = 3000, True
    ours._renew()
    assert len(provider.asked) == 2 and await ours.token() == provider.issued[0]
    clock.ahead = 3600
    with pytest.raises(NoToken, match="HTTP 503") as failure:
        await ours.token()
    assert not failure.value.is_final
    clock.ahead, provider.is_down = 3700, False
    assert await ours.token() == provider.issued[1]


async def test_an_endpoint_may_want_the_secret_in_the_form(provider):
    assert [await tokens(provider, "/form-only").token()] == provider.issued


@pytest.mark.parametrize(
    ("path", "secret", "words"),
    [
        ("/moved", SECRET, "redirects"),
        ("/token", "mistyped", r"refused the client desk \(HTTP 401, invalid_client"),
    ],
)
async def test_a_refusal_is_named_and_no_redirect_is_followed(provider, path, secret, words):
    with pytest.raises(NoToken, match=words) as failure:
        await tokens(provider, path, secret).token()
    assert failure.value.is_final and secret not in str(failure.value)
    assert {asked for asked, _ in provider.asked} == {path}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"client_secret": None}, "needs --kafka-token-url"),
        ({"sasl": None}, "needs --kafka-sasl OAUTHBEARER"),
        ({"token_url": "127.0.0.1/token"}, "must be https://"),
        ({"token_url": "http://me:hidden@127.0.0.1/token"}, "no user or password"),
        ({"extensions": {"logicalCluster": ""}}, "NAME=VALUE"),
    ],
)
def test_unusable_settings_are_named(changes, words):
    given = {
        "sasl": "OAUTHBEARER",
        "token_url": "http://127.0.0.1:1/",
        "client_id": "a",
        "client_secret": "hidden",
    }
    assert "hidden" not in repr(Kafka("127.0.0.1:1", **given))
    with pytest.raises(InputError, match=words) as refusal:
        Kafka("127.0.0.1:1", **given | changes)
    assert "hidden" not in str(refusal.value)


def test_a_vendors_address_that_lacks_its_token_url_is_shown_the_form():
    with pytest.raises(InputError, match="token_url=URL"):
        open_source(SourceOptions("kafka://me:hidden@127.0.0.1:1/ticks?sasl=oauthbearer"), Secrets())
