"""Home Assistant's core with its MQTT integration and no web server: BROKER_PORT FOLDER.

It prints every entity's state as a line of JSON each second, until it is ended.
"""

import asyncio
import json
import sys
from pathlib import Path

from homeassistant import config_entries, core, loader
from homeassistant.helpers import (
    area_registry,
    device_registry,
    entity,
    entity_registry,
    floor_registry,
    frame,
    issue_registry,
    label_registry,
    restore_state,
    template,
    translation,
)


async def main(port: int, folder: str) -> None:
    Path(folder, "configuration.yaml").touch()
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    for helper in (loader, entity, frame, template, translation):
        helper.async_setup(hass)
    for registry in (
        *(area_registry, device_registry, entity_registry, floor_registry),
        *(issue_registry, label_registry, restore_state),
    ):
        await registry.async_load(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await hass.config_entries.async_initialize()
    # MQTT needs these only for its forms, and they would listen on every address.
    for component in ("http", "file_upload", "websocket_api"):
        hass.config.components.add(component)
    await hass.async_start()
    form = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
    broker = {"broker": "127.0.0.1", "port": port}
    await hass.config_entries.flow.async_configure(form["flow_id"], broker)
    while True:
        print(json.dumps({one.entity_id: one.state for one in hass.states.async_all()}), flush=True)
        await asyncio.sleep(1)


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]), sys.argv[2]))
