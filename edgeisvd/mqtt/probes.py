"""Short connections that find something out about a broker. They block, and may raise `OSError`."""

from collections.abc import Sequence

from edgeisvd.mqtt.access import BrokerAccess
from edgeisvd.mqtt.client import SHORT_KEEPALIVE, Client
from edgeisvd.mqtt.limits import Limits

PATIENCE = 2.0


class SharedSession(ConnectionError):
    """The broker gives one session to all clients with the same login."""

    def __init__(self, table: str) -> None:
        super().__init__(
            "it allows one connection for each login (as Mosquitto does with "
            "use_username_as_clientid), so this one would disconnect the agent and discard the "
            f"messages that wait for it. Give it a username or certificate of its own in [{table}]"
        )


def _visit(access: BrokerAccess, client_id: str, persistent: bool) -> Client:
    client = Client(access.changed(keepalive=SHORT_KEEPALIVE), client_id, persistent=persistent)
    client.connect()
    client.wait_for_answer(PATIENCE)
    client.close()
    return client


def ask_for_limits(access: BrokerAccess, client_id: str) -> Limits:
    """Only MQTT 5 states them, but a broker holds a 3.1.1 client to them too, without a word."""
    # A broker may take a client with the agent's login for the agent, whose session must stay.
    persistent = access.broker.has_login
    return _visit(access.changed(protocol="5"), f"{client_id}-limits", persistent).limits


def refuse_shared_session(access: BrokerAccess, new_ids: Sequence[str], table: str) -> None:
    """Raise `SharedSession` if the broker has a session for an id that it has never seen.

    That session is the agent's, and it is left as it was. One id finds a session that the broker
    keeps; two ids find the fault even where it keeps none yet.
    """
    if any(_visit(access, client_id, True).found_session for client_id in new_ids):
        raise SharedSession(table)
    for client_id in new_ids:
        _visit(access, client_id, False)  # removes the session that was just made
