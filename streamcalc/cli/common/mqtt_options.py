"""The options that name an MQTT broker."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from streamcalc.cli.common.options import live_option, option_group, secret

if TYPE_CHECKING:
    from streamcalc.publish.mqtt import MqttAddress

_option = partial(live_option, rich_help_panel="MQTT")


# The names differ from those of the Kafka options, with which they share a command's signature.
def _mqtt(
    mqtt: Annotated[
        str | None, _option("mqtt", "mqtt://HOST:PORT, or mqtts:// for TLS.", metavar="URL")
    ] = None,
    mqtt_ca: Annotated[Path | None, _option("mqtt-ca", "Trust this CA file.")] = None,
    mqtt_username: Annotated[str | None, _option("mqtt-username", "The user.")] = None,
    mqtt_password_file: Annotated[
        Path | None, _option("mqtt-password-file", "Or set STREAMCALC_MQTT_PASSWORD.")
    ] = None,
) -> "MqttAddress | None":
    if mqtt is None:
        return None
    from streamcalc.publish.mqtt import MqttAddress

    password = secret("STREAMCALC_MQTT_PASSWORD", mqtt_password_file)
    return MqttAddress.from_url(mqtt, mqtt_username, password, mqtt_ca)


with_mqtt = option_group("mqtt", _mqtt)
