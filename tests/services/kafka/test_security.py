"""A broker that wants mutual TLS and a password, and gives each user only what docs/kafka.md lists."""

import asyncio
import shutil
import subprocess

import pytest
from aiokafka.admin import NewTopic
from aiokafka.protocol.admin import CreateAclsRequest

from benchmarks.kafka_faults import HURRIED
from benchmarks.kafka_fleet import differences, fleet_messages, states, undisturbed
from benchmarks.kafka_rig import GENERIC_VAN, Rig
from services.errors import InputError
from services.kafka.connection import Connection
from services.kafka.local_broker import broker_settings, free_ports, java_broker
from services.kafka.security import Security
from services.kafka.topics import create_missing_topics
from tests.needs import ROOT, missing_tool
from tests.services.kafka.token_server import SECRET, token_server
from tests.services.worker.telemetry import command, firing, overheated

PASSWORD = "correct-horse"
KEY_PASSWORD = "battery-staple"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Self-signed certificates for the broker and a client, each of which trusts the other's."""
    if not shutil.which("openssl"):
        missing_tool("openssl is not installed")
    folder = tmp_path_factory.mktemp("keys")
    for name, protection in (("broker", "-nodes"), ("client", f"-passout pass:{KEY_PASSWORD}")):
        command = (
            f"openssl req -x509 -newkey rsa:2048 {protection} -keyout {name}.key -out {name}.crt "
            f"-days 2 -subj /CN={name} -addext subjectAltName=IP:127.0.0.1"
        )
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    (folder / "broker.pem").write_text((folder / "broker.key").read_text() + (folder / "broker.crt").read_text())
    (folder / "password").write_text(PASSWORD + "\n")
    return folder


@pytest.fixture(scope="module")
def secured(java, keys):
    def settings(port, controller_port):
        plain = broker_settings(port, controller_port)
        inner = f"INNER://127.0.0.1:{free_ports(1)[0]}"
        login = "org.apache.kafka.common.security.{} required {};"
        return plain | {
            "listeners": plain["listeners"].replace("PLAINTEXT", "SECURE") + f",{inner}",
            "advertised.listeners": f"SECURE://127.0.0.1:{port},{inner}",
            "listener.security.protocol.map": "SECURE:SASL_SSL,INNER:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "inter.broker.listener.name": "INNER",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512,OAUTHBEARER",
            "listener.name.secure.plain.sasl.jaas.config": login.format(
                "plain.PlainLoginModule", f'user_admin="{PASSWORD}" user_nobody="{PASSWORD}"'
            ),
            "listener.name.secure.scram-sha-512.sasl.jaas.config": login.format("scram.ScramLoginModule", ""),
            # With no validator named, the broker checks an unsigned token's subject, times and scope.
            "listener.name.secure.oauthbearer.sasl.jaas.config": login.format(
                "oauthbearer.OAuthBearerLoginModule",
                'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka"',
            ),
            "listener.name.secure.oauthbearer.connections.max.reauth.ms": "3600000",  # closed when its token expires
            "listener.name.secure.ssl.client.auth": "required",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": str(keys / "broker.pem"),
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": str(keys / "client.crt"),
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:admin;User:ANONYMOUS",
        }

    with java_broker(settings, ["--add-scram", f"SCRAM-SHA-512=[name=worker,password={PASSWORD}]"]) as broker:
        yield broker.address


@pytest.fixture
def environment(keys):
    return {
        "SOFTCELL_KAFKA_TLS_CA_FILE": str(keys / "broker.crt"),
        "SOFTCELL_KAFKA_TLS_CERT_FILE": str(keys / "client.crt"),
        "SOFTCELL_KAFKA_TLS_KEY_FILE": str(keys / "client.key"),
        "SOFTCELL_KAFKA_TLS_KEY_PASSWORD": KEY_PASSWORD,
        "SOFTCELL_KAFKA_SASL_MECHANISM": "PLAIN",
        "SOFTCELL_KAFKA_SASL_USERNAME": "admin",
        "SOFTCELL_KAFKA_SASL_PASSWORD_FILE": str(keys / "password"),
        "SOFTCELL_LOG_LEVEL": "debug",
    }


@pytest.fixture
def rig(secured, environment, topic_prefix, tmp_path, monkeypatch):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    with Rig(Connection(secured, topic_prefix), tmp_path, *GENERIC_VAN, *HURRIED) as rig:
        yield rig


def grant(rig, user, kind, name, operation):
    kinds, operations = {"Topic": 2, "Group": 3, "Transactional": 5}, {"Read": 3, "Write": 4, "Describe": 8}
    literal, prefixed, allowed = 3, 4, 3  # all Kafka's codes
    where = (kinds[kind], name.rstrip("*"), prefixed if name.endswith("*") else literal)
    request = CreateAclsRequest(*where, f"User:{user}", "*", operations[operation], allowed)
    rig.admin(lambda admin: admin._send_request(request))


def allow(rig, user, role, but=None):
    """Grant just what the manual's table of rights has in that role's column."""
    table = (ROOT / "docs/kafka.md").read_text().partition("\n| Resource |")[2].partition("\n\n")[0]
    heading, _, *rows = [[cell.strip() for cell in line.strip("|").split("|")] for line in table.splitlines()]
    for resource, *cells in rows:
        name = resource.split("`")[1].replace("softcell.telemetry", rig.topics.telemetry)
        name = name.replace("softcell", rig.connection.topic_prefix)
        for operation in filter(None, cells[heading.index(role)].split(", ")):
            if (name, operation) != but:
                grant(rig, user, resource.split()[0], name, operation)


def test_with_the_first_releases_rights_forgetting_works_and_the_missing_right_is_named(rig, monkeypatch, tmp_path):
    asyncio.run(create_missing_topics(rig.connection, partitions=1))
    allow(rig, "nobody", "Worker", but=(rig.topics.supervisor, "Read"))
    allow(rig, "operator", "`publish`")
    grant(rig, "operator", "Topic", rig.topics.homes, "Read")
    worker = rig.start_worker(SOFTCELL_KAFKA_SASL_USERNAME="nobody")
    monkeypatch.setenv("SOFTCELL_KAFKA_SASL_MECHANISM", "OAUTHBEARER")
    monkeypatch.setenv("SOFTCELL_KAFKA_OAUTH_TOKEN_PROVIDER", "tests.services.kafka.token_server:operator_token")
    (tmp_path / "van-0.csv").write_text(
        "timestamp,current_a,voltage_v\nnoon,-1,350\n" + "".join(f"{1700000000 + 10 * n},-1,350\n" for n in range(50))
    )
    assert command(rig, "publish", str(tmp_path / "van-0.csv"), "--compression", "gzip") == 0
    rig.wait_until(lambda: states(rig))

    assert command(rig, "forget", "van-0") == 0

    rig.wait_until(lambda: not states(rig))
    assert f"stay firing, since this user may not read {rig.topics.supervisor}" in worker.log


@pytest.mark.parametrize("runtime", ["aiokafka", "faust"])
def test_a_worker_runs_on_scram_and_mutual_tls_with_the_listed_rights_and_logs_no_secret(rig, runtime):
    messages = fleet_messages(vans=1, days=0.1)
    asyncio.run(create_missing_topics(rig.connection, partitions=1))
    allow(rig, "worker", "Worker")
    rig.send(messages)

    worker = rig.start_worker(
        "--runtime", runtime, SOFTCELL_KAFKA_SASL_MECHANISM="SCRAM-SHA-512", SOFTCELL_KAFKA_SASL_USERNAME="worker"
    )

    assert differences(rig, undisturbed(messages)) == []
    assert worker.end() == 0
    assert PASSWORD not in worker.log
    assert KEY_PASSWORD not in worker.log


@pytest.mark.parametrize("runtime", ["aiokafka", "faust"])
def test_oauth_outlasts_its_tokens_and_the_listed_rights_serve_every_command_on_anothers_topic(
    rig, runtime, monkeypatch, capsys
):
    messages, topic = overheated(fleet_messages(vans=1, days=0.1)), f"{rig.connection.topic_prefix}_V"
    rig.admin(lambda admin: admin.create_topics([NewTopic(topic, 2, 1)]))
    rig.connection = Connection(rig.connection.broker, rig.connection.topic_prefix, input_topic=topic)
    rig.topics = rig.connection.topics
    asyncio.run(create_missing_topics(rig.connection))
    for user, role in (
        ("sensor", "Worker"),
        ("operator", "`forget`, `reprocess`"),
        ("workshop", "`alerts`"),
        ("viewer", "Supervisor"),
    ):
        allow(rig, user, role)
    rig.send(messages[:40], partition=0)

    with token_server(life_s=5) as server:
        monkeypatch.setenv("SOFTCELL_KAFKA_SASL_MECHANISM", "OAUTHBEARER")
        worker = rig.start_worker("--runtime", runtime, "--input-topic", topic, **server.settings("sensor"))
        supervisor = rig.start(rig.command("supervisor"), "SOFTCELL_PORT", **server.settings("viewer"))
        rig.wait_until_saved()
        rig.wait_until(lambda: "van-0" in supervisor.get("/api/batteries")[1])
        issued = len(server.tokens)
        rig.wait_until(lambda: len(server.tokens) > issued)
        rig.send(messages[40:], partition=1)

        assert differences(rig, undisturbed(messages)) == []
        monkeypatch.setenv("SOFTCELL_KAFKA_OAUTH_TOKEN_PROVIDER", "tests.services.kafka.token_server:workshop_token")
        assert command(rig, "alerts", "--no-follow") == 0
        assert "van-0  limit_exceeded" in capsys.readouterr().out
        assert command(rig, "forget", "van-0") == 2
        monkeypatch.setenv("SOFTCELL_KAFKA_OAUTH_TOKEN_PROVIDER", "tests.services.kafka.token_server:operator_token")
        assert command(rig, "reprocess", "--all") == command(rig, "forget", "van-0") == 0
        rig.wait_until(lambda: not states(rig))
        assert firing(rig) == set()
        rig.wait_until(lambda: supervisor.get("/api/batteries/van-0")[0] == 404)
        assert worker.end() == 0
    assert [secret for secret in (SECRET, *server.tokens) if secret in worker.log] == []


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"SOFTCELL_KAFKA_SASL_PASSWORD": "wrong-horse"}, "the token server 127.0.0.1 answered 401 Unauthorized"),
        (
            {"SOFTCELL_KAFKA_OAUTH_SCOPE": "mail"},
            'Kafka refused the token: {"status":"insufficient_scope", "scope":"[kafka]"}',
        ),
    ],
)
def test_a_token_that_is_not_given_or_not_accepted_exits_2_with_the_cause(rig, monkeypatch, capsys, wrong, cause):
    with token_server(life_s=60) as server:
        for name, value in (server.settings("admin") | wrong).items():
            monkeypatch.setenv(name, value)

        assert command(rig, "alerts") == 2

    assert (
        capsys.readouterr().err
        == f"softcell: cannot connect to Kafka at {rig.connection.broker} with SASL_SSL; {cause}\n"
    )


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"oauth_token_url": "ftp://127.0.0.1/token"}, "must be an https:// address"),
        ({"oauth_token_provider": "no_such_module:token"}, "No module named 'no_such_module'"),
        ({"oauth_token_provider": "math:pi"}, "is no function"),
        ({"oauth_token_provider": "time:time", "oauth_extensions": "cluster"}, "takes NAME=VALUE"),
    ],
)
def test_a_bad_oauth_setting_is_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        Security(sasl_mechanism="OAUTHBEARER", sasl_username="id", sasl_password=SECRET, **settings).client_options()


@pytest.mark.parametrize(
    "wrong",
    [
        {"SOFTCELL_KAFKA_SASL_PASSWORD_FILE": "", "SOFTCELL_KAFKA_SASL_PASSWORD": "wrong-horse"},
        {"SOFTCELL_KAFKA_TLS_CERT_FILE": "", "SOFTCELL_KAFKA_TLS_KEY_FILE": ""},
        {"SOFTCELL_KAFKA_TLS_CA_FILE": ""},
    ],
    ids=["password", "no client certificate", "unknown broker certificate"],
)
def test_wrong_credentials_exit_2_with_one_line_and_no_secret(rig, wrong):
    done = rig.run("alerts", **wrong)

    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert f"cannot connect to Kafka at {rig.connection.broker} with SASL_SSL" in line
    assert "horse" not in line


def test_a_worker_without_rights_says_so_and_exits(rig):
    done = rig.run("worker", *rig.options, SOFTCELL_KAFKA_SASL_USERNAME="nobody")

    assert done.returncode == 2
    assert f"cannot find or create {', '.join(sorted(rig.topics))} (TOPIC_AUTHORIZATION_FAILED)" in done.stderr


def test_the_protocol_follows_from_the_settings():
    sasl = {"sasl_mechanism": "SCRAM-SHA-256", "sasl_username": "worker", "sasl_password": PASSWORD}
    settings = [Security(), Security(tls=True), Security(**sasl), Security(tls=True, **sasl)]

    protocols = [each.client_options()["security_protocol"] for each in settings]

    assert protocols == ["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"]
    assert PASSWORD not in repr(settings)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("SASL_USERNAME", "", "SASL needs"),
        ("SASL_MECHANISM", "MD5", "SOFTCELL_KAFKA_SASL_MECHANISM: Input should be"),
        ("SASL_PASSWORD_FILE", "missing", "cannot read missing"),
        ("SASL_MECHANISM", "OAUTHBEARER", "OAUTHBEARER needs either"),
        ("OAUTH_TOKEN_URL", "https://127.0.0.1/token", "need SOFTCELL_KAFKA_SASL_MECHANISM=OAUTHBEARER"),
        ("REQUEST_TIMEOUT_S", "0", "SOFTCELL_KAFKA_REQUEST_TIMEOUT_S: Input should be"),
        ("TLS_CA_FILE", "missing", "cannot load SOFTCELL_KAFKA_TLS_CA_FILE missing"),
        ("TLS_CERT_FILE", "", "TLS_KEY_FILE needs"),
        ("TLS_KEY_PASSWORD", "", "cannot load SOFTCELL_KAFKA_TLS_CERT_FILE"),
    ],
)
def test_a_bad_security_setting_is_named(environment, monkeypatch, name, value, cause):
    for variable, setting in (environment | {f"SOFTCELL_KAFKA_{name}": value}).items():
        monkeypatch.setenv(variable, setting)
    with pytest.raises(InputError, match=cause):
        Connection("127.0.0.1:1")


@pytest.mark.parametrize("address", ["kafka", "kafka:0", "kafka:70000", "a:1,,b:2", "kafka://me:horse@kafka:9092"])
def test_a_bad_address_is_refused_without_being_repeated(address):
    with pytest.raises(InputError, match=r"^--broker takes HOST:PORT, or several with commas between them$"):
        Connection(address)
