"""TLS, client certificates, SASL and ACLs, on a real broker. Its plain listener may do anything."""

import asyncio
import re
import subprocess

import pytest
from aiokafka.protocol.admin import CreateAclsRequest

from streamcalc import InputError, Kafka
from streamcalc.logs.kafka.topics import configured, create_missing
from streamcalc.logs.topics import input_topics, output_topics
from tests.support.broker import Broker
from tests.support.live import Live, line
from tests.support.processes import ROOT, cli, free_port, need
from tests.support.scenario import MON, at, through, trade

PASSWORD = "only-for-this-test"
RESOURCES = {"topic": 2, "group": 3, "transactional id": 5}
OPERATIONS = {"Read": 3, "Write": 4, "Create": 5, "Describe": 8, "DescribeConfigs": 10}
GRANTS = [("topic", "Read"), ("topic", "Write"), ("group", "Read"), ("transactional id", "Write")]


def least_acls():
    """From the manual's table. Each name is a prefix, after that of the run."""
    table = (ROOT / "docs/reference/kafka.md").read_text().partition("## ACLs")[2]
    table = re.sub("; for `--mqtt`[^|]*", "", table).replace("Inputs", "`ticks` `fx` `events`")
    table = re.sub("[Ss]tate(?!`)", "`journal` `checkpoints`", table)
    for row in re.findall(r"(?m)^\| (`.*)\|$", table):
        commands, *cells = (re.findall("`(.+?)`", cell) for cell in row.split("|"))
        for command in commands:
            yield command, [(*grant, names) for grant, names in zip(GRANTS, cells, strict=True)]


LEAST = dict(least_acls())


def certificate(folder, name):
    request = (
        f"req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN={name} -addext subjectAltName=IP:127.0.0.1"
    )
    files = ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
    command = [need("openssl", "apt-get install openssl"), *request.split(), *files]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return {"cert_file": folder / f"{name}.pem", "key_file": folder / f"{name}.key"}


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    broker = Broker(folder := tmp_path_factory.mktemp("secured"))
    broker.own, broker.client, broker.stranger = (
        certificate(folder, n) for n in ("kafka", "desk", "stranger")
    )
    broker.ca, broker.sasl, broker.mutual = folder / "kafka.pem", *(f"127.0.0.1:{free_port()}" for _ in "ab")
    (folder / "store.pem").write_text((folder / "kafka.key").read_text() + broker.ca.read_text())
    listeners = f"PLAINTEXT://{broker.address},SASL_SSL://{broker.sasl},SSL://{broker.mutual}"
    users = " ".join(f'user_{name}="{PASSWORD}"' for name in LEAST)
    jaas = "org.apache.kafka.common.security.{}LoginModule required {};"
    settings = {
        "listeners": f"{listeners},CONTROLLER://@CONTROLLER@",
        "advertised.listeners": f"{listeners},CONTROLLER://@CONTROLLER@",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": jaas.format("plain.Plain", users),
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": jaas.format("scram.Scram", ""),
        "listener.name.ssl.ssl.client.auth": "required",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "store.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "desk.pem",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    (folder / "extra.properties").write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
    (folder / "format.arguments").write_text(f"--add-scram=SCRAM-SHA-512=[name=run,password={PASSWORD}]\n")
    with broker:
        yield broker


@pytest.fixture
def live(secured, prefix, tmp_path, monkeypatch):
    """With its topics made by an administrator. It reads and sends as one, but runs commands as `user`."""
    kafka = Kafka(secured.address, prefix)
    asyncio.run(create_missing(kafka, configured(input_topics(kafka, 1) | output_topics(kafka, 1, 1))))
    monkeypatch.setenv("STREAMCALC_KAFKA_PASSWORD", PASSWORD)
    with Live(secured.address, prefix, tmp_path) as run:

        def log_in(user, grants, sasl="plain"):
            async def grant(admin):
                for kind, operation, names in grants:
                    for name in names:
                        rule = RESOURCES[kind], f"{prefix}.{name}", 4, f"User:{user}", "*"  # 4: by prefix
                        await admin._send_request(
                            CreateAclsRequest(*rule, OPERATIONS[operation], 3)
                        )  # 3: allow

            run.administer(grant)
            login = ["--kafka-sasl", sasl, "--kafka-username", user] if sasl else []
            run.options = ["--kafka", secured.sasl, "--prefix", prefix, "--kafka-ca", secured.ca, *login]

        run.log_in = log_in
        yield run


def test_each_command_works_with_its_least_acls_and_no_password_is_shown(live, pair, tmp_path):
    def command(name, *arguments, status=0):
        live.log_in(name, LEAST[name])
        done = live.command(name, *arguments, status=status)
        assert PASSWORD not in done.stdout + done.stderr and "Kafka shows no" not in done.stderr
        return done.stdout

    live.log_in("run", LEAST["run"], "scram-sha-512")
    worker = live.worker(pair.indices)
    pair.write(trade(at(MON, "10:00"), "A", 110), through(MON))
    (tmp_path / "password").write_text(PASSWORD + "\n")
    command("feed", pair.data, "--kafka-password-file", tmp_path / "password")
    live.lines(4)
    why = "--why", "a test", "--yes"
    assert "XNSE is silent" in command("status", status=1)
    assert "XNSE is silent" in command("status", "--date", MON, status=1)
    assert "A worker has read it" in command("override", "A", 112, "--until", "1h", *why)
    live.stop(worker)
    assert "Kafka denies" not in worker.log.read_text()
    assert "cannot be checked without the ACL DescribeConfigs" in worker.log.read_text()
    assert len(command("tail", "--to-end").splitlines()) == 4
    assert "ok: 1 family" in command("check", pair.indices)
    assert "ok: 4 records" in command("audit")
    command("record", "--date", MON, "--out", tmp_path / "kept")
    assert "ok: 4 records" in cli("audit", tmp_path / "kept").stdout
    (fix := tmp_path / "fix.jsonl").write_text(line(trade(at(MON, "10:00"), "A", 111)))
    assert "1 revised close" in command(
        "restate", fix, "--from", MON, "--who", "me", "--why", "typo", "--yes"
    )
    assert PASSWORD not in worker.log.read_text() + cli("run", "--help").stdout


@pytest.mark.parametrize(
    ("lacking", "named"),
    [
        ("Write levels", "the topic {}.levels"),
        ("Read ticks", "the topic {}.ticks"),
        ("Write journal", "the topic {}.journal"),
        ("Read workers", "the group {}.workers"),
        ("Write shard-", "the transactional id {}.shard-0"),
    ],
)
def test_a_missing_acl_is_named(live, pair, lacking, named):
    grants = [(kind, op, [n for n in names if f"{op} {n}" != lacking]) for kind, op, names in LEAST["run"]]
    live.log_in("run", grants)
    refusal = live.command("run", "--indices", pair.indices, "--clock", "event", status=2).stderr
    assert f"Kafka denies access to {named.format(live.prefix)}" in refusal


def test_a_client_certificate_is_a_user(secured, live, pair):
    live.log_in("CN=desk", LEAST["feed"], sasl=None)
    live.options[1] = secured.mutual
    pair.write(trade(at(MON, "10:00"), "A", 110))
    live.command(
        "feed",
        pair.data,
        "--kafka-cert",
        secured.client["cert_file"],
        "--kafka-key",
        secured.client["key_file"],
    )
    assert b'"price"' in live.read("ticks")[0]


async def test_a_failure_to_connect_gives_its_cause(secured):
    def user(sasl, password="mistyped"):
        return Kafka(secured.sasl, ca_file=secured.ca, sasl=sasl, username="run", password=password)

    causes = {
        user("PLAIN"): "refused the password of run",
        user("SCRAM-SHA-512"): "refused the password of run",
        user("SCRAM-SHA-256"): "does not offer SASL SCRAM-SHA-256",
        Kafka(secured.sasl, tls=True): "is not trusted",
        Kafka(secured.mutual, ca_file=secured.ca): "wants a client certificate that it trusts",
        Kafka(
            secured.mutual, ca_file=secured.ca, **secured.stranger
        ): "wants a client certificate that it trusts",
    }
    for kafka, cause in causes.items():
        with pytest.raises(InputError, match=cause) as refusal:
            await kafka.wait_until_up()
        assert "mistyped" not in str(refusal.value)
