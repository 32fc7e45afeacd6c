"""TLS, SASL, ACLs and topic policies, on a real broker. Its plain listener may do anything."""

import asyncio
import logging
import re
import subprocess
from pathlib import Path
from urllib.parse import quote

import pytest
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.protocol.admin import CreateAclsRequest

from streamcalc import InputError, Kafka
from streamcalc.core.errors import StreamcalcError
from streamcalc.logs.kafka.topics import configured, create_missing
from streamcalc.logs.topics import input_topics, output_topics
from tests.support.broker import Broker
from tests.support.live import Live, line
from tests.support.oauth import SECRET, IdentityProvider
from tests.support.processes import ROOT, cli, free_port, need, wait_for
from tests.support.scenario import MON, TUE, at, through, trade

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


def compile_plugins(folder):
    """By the compiler's module, which Debian's runtime has though it lacks `javac`."""
    jars = subprocess.run(
        [ROOT / "deploy/local-kafka", "--fetch"], check=True, capture_output=True, text=True
    )
    compiler = "java", "-XX:TieredStopAtLevel=1", "-m", "jdk.compiler/com.sun.tools.javac.Main", "-proc:none"
    [clients] = Path(jars.stdout.strip()).glob("kafka-clients-*.jar")
    source = Path(__file__).with_name("Managed.java")
    subprocess.run([*compiler, "-cp", clients, "-d", folder / "plugins", source], check=True)


@pytest.fixture(scope="module")
def provider(tmp_path_factory):
    with IdentityProvider(tmp_path_factory.mktemp("provider")) as provider:
        yield provider


@pytest.fixture(scope="module")
def secured(tmp_path_factory, provider):
    broker = Broker(folder := tmp_path_factory.mktemp("secured"))
    broker.own, broker.client, broker.stranger = (
        certificate(folder, n) for n in ("kafka", "desk", "stranger")
    )
    broker.ca, broker.sasl, broker.mutual = folder / "kafka.pem", *(f"127.0.0.1:{free_port()}" for _ in "ab")
    (folder / "store.pem").write_text((folder / "kafka.key").read_text() + broker.ca.read_text())
    listeners = f"PLAINTEXT://{broker.address},SASL_SSL://{broker.sasl},SSL://{broker.mutual}"
    broker.oauth, keys = f"127.0.0.1:{free_port()}", f"{provider.url}/keys"
    listeners, oauth = f"{listeners},SASL_PLAINTEXT://{broker.oauth}", "listener.name.sasl_plaintext"
    broker.java_options += f" -Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys}"
    compile_plugins(folder)
    users = " ".join(f'user_{name}="{PASSWORD}"' for name in LEAST if " " not in name)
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
        "super.users": "User:ANONYMOUS;User:firm",
        "create.topic.policy.class.name": "Managed",
        f"{oauth}.sasl.enabled.mechanisms": "OAUTHBEARER",
        f"{oauth}.oauthbearer.sasl.jaas.config": jaas.format("oauthbearer.OAuthBearer", ""),
        f"{oauth}.oauthbearer.sasl.server.callback.handler.class": "Managed$Logins",
        f"{oauth}.oauthbearer.connections.max.reauth.ms": 3_600_000,  # so a connection ends with its token
        "sasl.oauthbearer.jwks.endpoint.url": keys,
        "sasl.oauthbearer.expected.audience": "kafka",
        "sasl.oauthbearer.expected.issuer": "test",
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


@pytest.mark.long
@pytest.mark.parametrize("allowed", [[], [("topic", "Read", ["ledger"])]])
def test_levels_go_on_under_the_acls_of_a_release_that_had_no_ledger(live, pair, allowed):
    grants = [(kind, op, [n for n in names if n != "ledger"]) for kind, op, names in LEAST["run"]]
    live.log_in("run", grants + allowed)
    worker = live.worker(pair.indices)
    live.send("ticks", trade(at(MON, "10:00"), "A", 110))
    live.heartbeat(at(TUE, "10:00:30"))
    live.lines(5)
    live.stop(worker)
    assert f"denies access to the topic {live.prefix}.ledger" in worker.log.read_text()
    assert "has no attribution" in worker.log.read_text() and not live.read("ledger")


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


async def settings_of(kafka, name):
    async with kafka.admin() as admin:
        [response] = await admin.describe_configs(
            [ConfigResource(ConfigResourceType.TOPIC, kafka.topic(name))]
        )
    return {entry[0]: entry[1] for entry in response.resources[0][-1]}


@pytest.mark.parametrize(
    ("policy", "left_out", "segment_ms"),
    [
        ("cloud", "segment.bytes", "600000"),
        ("serverless", "segment.bytes, segment.ms, min.cleanable.dirty.ratio", "604800000"),
    ],
)
async def test_only_tuning_gives_way_to_a_policy(secured, prefix, caplog, policy, left_out, segment_ms):
    kafka = Kafka(secured.address, f"{policy}-{prefix}")
    wanted = configured(input_topics(kafka, 1) | output_topics(kafka, 1, 1))
    assert await create_missing(kafka, wanted) == dict.fromkeys(wanted, 1)
    assert f"{kafka.prefix}.desk: created without {left_out}, which the cluster refuses" in caplog.text
    desk = await settings_of(kafka, "desk")
    assert (desk["cleanup.policy"], desk["segment.ms"]) == ("compact", segment_ms)


async def test_a_policy_against_compaction_stops_us(secured, prefix):
    kafka = Kafka(secured.address, f"uncompacted-{prefix}")
    with pytest.raises(StreamcalcError, match=r"no compaction here; it needs cleanup\.policy=compact"):
        await create_missing(kafka, configured({kafka.topic("desk"): (1, "desk")}))


def test_check_notices_input_that_its_producers_stamp(secured, prefix, pair):
    kafka = Kafka(secured.address, prefix)
    asyncio.run(create_missing(kafka, configured(input_topics(kafka, 1)) | {kafka.topic("ticks"): (1, {})}))
    said = cli("check", pair.indices, "--kafka", secured.address, "--prefix", prefix).stdout
    assert f"warning: {prefix}.ticks: message.timestamp.type is CreateTime, so a producer" in said


def test_a_worker_outlives_its_tokens_on_a_managed_cluster(
    secured, provider, prefix, pair, tmp_path, monkeypatch
):
    monkeypatch.setattr(provider, "life", 6)
    monkeypatch.setenv("STREAMCALC_KAFKA_CLIENT_SECRET", SECRET)
    with Live(secured.address, f"serverless-{prefix}", tmp_path) as live:
        live.options = ["--kafka", secured.oauth, "--prefix", live.prefix, "--kafka-sasl", "oauthbearer"]
        live.options += ["--kafka-token-url", f"{provider.url}/token", "--kafka-client-id", "firm"]
        live.options += ["--kafka-extension", "logicalCluster=lkc-1", "--kafka-extension", "identityPoolId=p"]
        worker = live.worker(pair.indices, "--partitions", 1)
        issued = len(provider.issued)
        wait_for(lambda: len(provider.issued) >= issued + 2)
        pair.write(trade(at(MON, "10:00"), "A", 110), through(MON))
        live.command("feed", pair.data)
        live.lines(4)
        live.stop(worker)
    said = worker.log.read_text()
    assert "created without segment" in said
    assert not any(secret in said for secret in (SECRET, *provider.issued))
    assert said.count("calculating") == 1  # the shard never had to recover


def test_a_vendors_topic_is_read_with_a_token(secured, provider, live, tmp_path):
    live.send("detail", {"name": "A", "last": 110, "sent": 1704688200000})
    (secret := tmp_path / "secret").write_text(SECRET + "\n")
    query = f"sasl=oauthbearer&token_url={provider.url}/token&extension=logicalCluster=lkc-1"
    source = f"kafka://firm@{secured.oauth}/{live.prefix}.detail?{query}&secret_file={quote(str(secret))}"
    (mapping := tmp_path / "vendor.toml").write_text(
        '[[shape]]\ntoken = "name"\nprice = "last"\ntime = "sent"\n'
    )
    ingest = live.start("ingest", mapping, "--from", source, "--partitions", 1)
    wait_for(lambda: ingest.poll() is not None or any(b'"A"' in each for each in live.read("ticks")))
    live.stop(ingest)


async def test_a_refused_token_is_named_and_never_logged(secured, provider, caplog):
    def client(secret=SECRET, scope="kafka", cluster="lkc-1"):
        oauth = {"token_url": f"{provider.url}/token", "client_id": "firm", "client_secret": secret}
        return Kafka(
            secured.oauth, sasl="OAUTHBEARER", **oauth, scope=scope, extensions={"logicalCluster": cluster}
        )

    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG, "aiokafka")  # which a command in this process may have silenced
    await client().wait_until_up()
    causes = {
        client(secret="mistyped"): "refused the client firm",
        client(scope="another"): "refused the token of the client firm",
        client(cluster="lkc-2"): "refused the token of the client firm",
    }
    for kafka, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            await kafka.wait_until_up()
    assert "MetadataRequest" in caplog.text
    assert not any(secret in caplog.text for secret in (SECRET, "mistyped", *provider.issued))
