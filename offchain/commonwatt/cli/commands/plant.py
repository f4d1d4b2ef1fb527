"""`commonwatt plant`"""

from commonwatt.cli import books, daemons, options


def plant(
    community: options.CommunityFile,
    deployment: daemons.Deployment = None,
    rpc: books.Rpc = None,
    broker: daemons.BrokerUrl = daemons.LOCAL_BROKER,
    broker_ca: daemons.BrokerCa = None,
    broker_certificate: daemons.BrokerCertificate = None,
    listen: daemons.Listen = "127.0.0.1:7422",
    poll: daemons.Poll = 1.0,
) -> None:
    """Stand in for the feeder, the meters and the devices over MQTT, until interrupted."""
    with daemons.as_daemon():
        from commonwatt.live.plant.daemon import run_plant

        mqtt = daemons.broker_settings(broker, broker_ca, broker_certificate)
        file = deployment or community.parent / books.DEPLOYMENT
        run_plant(community, file, rpc, mqtt, listen, poll)
