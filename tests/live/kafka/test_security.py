import subprocess

import pytest

from tests.support.broker import Broker, read_topic
from tests.support.processes import STREAMCALC, cli, free_port, need, running, wait_for
from tests.support.scenario import MON, at, through, trade

PASSWORD = "only-for-this-test"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A broker with a second listener, on SASL over TLS."""
    folder, port = tmp_path_factory.mktemp("secured"), free_port()
    request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    openssl = [
        need("openssl", "apt-get install openssl"),
        *request.split(),
        "-keyout",
        "key.pem",
        "-out",
        "ca.pem",
    ]
    subprocess.run(openssl, cwd=folder, check=True, capture_output=True)
    (folder / "store.pem").write_text((folder / "key.pem").read_text() + (folder / "ca.pem").read_text())
    broker = Broker(folder)
    listeners = f"PLAINTEXT://{broker.address},SASL_SSL://127.0.0.1:{port},CONTROLLER://@CONTROLLER@"
    login = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_desk="{PASSWORD}";'
    settings = {
        "listeners": listeners,
        "advertised.listeners": listeners,
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": login,
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "store.pem",
    }
    (folder / "extra.properties").write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
    with broker:
        broker.secure, broker.ca = ["--kafka", f"127.0.0.1:{port}"], ["--kafka-ca", folder / "ca.pem"]
        yield broker


USER = ["--kafka-sasl", "plain", "--kafka-username", "desk"]


def test_a_run_over_sasl_and_tls_never_logs_its_password(secured, pair, tmp_path):
    options = [*secured.secure, *secured.ca, *USER]
    (tmp_path / "password").write_text(PASSWORD + "\n")
    pair.write(trade(at(MON, "10:00"), "A", 110), through(MON))
    fed = cli("feed", pair.data, *options, "--kafka-password-file", tmp_path / "password")
    command = [*STREAMCALC, "run", "--indices", pair.indices, "--clock", "event", *options]
    with running(command, tmp_path / "log", {"STREAMCALC_KAFKA_PASSWORD": PASSWORD}):
        wait_for(lambda: "calculating" in (tmp_path / "log").read_text())
        wait_for(lambda: len(read_topic(secured.address, "streamcalc.levels")) == 4)
    helped = cli("run", "--help", env={"STREAMCALC_KAFKA_PASSWORD": PASSWORD})
    assert PASSWORD not in fed.stdout + fed.stderr + helped.stdout + (tmp_path / "log").read_text()


@pytest.mark.parametrize(
    ("trusting", "flags", "status", "message"),
    [
        (True, USER, 2, "refused the password of desk"),
        (True, ["--kafka-sasl", "SCRAM-SHA-512", *USER[2:]], 2, "does not offer SASL SCRAM-SHA-512"),
        (False, ["--kafka-tls", *USER], 2, "is not trusted"),
    ],
)
def test_a_failure_to_connect_is_one_line_with_its_cause(secured, pair, trusting, flags, status, message):
    options = [*secured.secure, *(secured.ca if trusting else []), *flags]
    done = cli(
        "run",
        "--indices",
        pair.indices,
        *options,
        env={"STREAMCALC_KAFKA_PASSWORD": "mistyped"},
        status=status,
    )
    assert message in done.stderr and done.stderr.count("\n") == 1 and "mistyped" not in done.stderr
