"""A throwaway MQTT broker on loopback, for the demo: python -m ... PORT. Ends with its input."""

import asyncio
import logging
import sys

from edgeisvd.errors import import_extra


async def serve(port: int) -> None:
    anonymous = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    listener = {"type": "tcp", "bind": f"127.0.0.1:{port}"}  # amqtt's default is every interface
    broker = import_extra("amqtt.broker", "demo").Broker(
        {"listeners": {"default": listener}, "plugins": anonymous}
    )
    await broker.start()
    await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)
    asyncio.run(serve(int(sys.argv[1])))
