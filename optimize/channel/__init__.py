"""This describes a channel: the forms that users give, their repair, derivatives and symmetries."""

from optimize.channel.dynamics import Dynamics, require_channel
from optimize.channel.forms import Channel

__all__ = ["Channel", "Dynamics", "require_channel"]
