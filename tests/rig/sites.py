"""Three switched sites of libp2p handsets, whose routers reach each other over the air."""

from collections.abc import Callable, Sequence

from .air import Air
from .handset import Fleet, Handset

SITES = 3


def site_users(per_site: int) -> list[str]:
    return [f"{site}{number}" for site in "abc" for number in range(per_site)]


class Sites:
    """Hosts 0 to 2 are the routers, and the others hold a user each.

    Handsets find their own site by mDNS. The first of each site is its gateway, and dials the next
    site's, so a frame from the first site to the last crosses two backhauls. The sites start apart.
    """

    def __init__(
        self,
        air: Air,
        fleet: Fleet | Callable[[str], Fleet],
        users: Sequence[str],
        *flags: object,
    ) -> None:
        """`fleet` may depend on the user, so that handsets can run different builds."""
        self.air, self.per_site = air, len(users) // SITES
        self.handsets: list[Handset] = []
        for site in range(SITES):
            hosts = range(SITES + site * self.per_site, SITES + (site + 1) * self.per_site)
            air.lan(site, hosts, site)
            for host in hosts:
                user = users[host - SITES]
                dials = host == hosts[0] and site + 1 < SITES
                own = ("--transport", "libp2p", *["--peer", f"10.99.{site + 1}.2"] * dials)
                issuer = fleet if isinstance(fleet, Fleet) else fleet(user)
                self.handsets.append(Handset(air, host, issuer, user, *own, *flags))
        for site in range(SITES):
            gateway, *others = self.site(site)
            for other in others:
                other.expect("presence", user=gateway.user)

    def site(self, site: int) -> list[Handset]:
        return self.handsets[site * self.per_site : (site + 1) * self.per_site]

    def join(self) -> None:
        """Bring up the routes between the sites."""
        for site in range(SITES):
            for other in set(range(SITES)) - {site}:
                self.air.ip(site, f"route add 10.99.{other}.0/24 via {self.air.address(other)}")
