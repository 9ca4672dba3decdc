package recipes

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/regent/regent/internal/testing/lab"
)

// routerBIRD is the far end of both sessions. It puts what it learns into its kernel.
const routerBIRD = `router id 10.0.0.1;
protocol device {}
protocol kernel { ipv4 { export all; }; }
template bgp box { local as 64496; connect delay time 1; connect retry time 1; ipv4 { import all; export none; }; }
protocol bgp a from box { neighbor 10.0.1.2 as 64512; }
protocol bgp b from box { neighbor 10.0.2.2 as 64512; }
`

func TestBGP(t *testing.T) {
	t.Parallel()
	l, files := lab.Build(t, lab.Options{Witness: true, NoHeartbeatLink: true}), printed(t, "Different subnets, with BGP")
	router := install(t, l.Client, recipe{"/etc/bird/bird.conf": routerBIRD}, "bird", "nft")
	lab.Must(t, router.Delete(lab.Service))
	lab.Must(t, router.Sysctl("net/ipv4/ip_forward", "1"))
	const bird = "bird -f -c /etc/bird/bird.conf -s /run/bird.ctl"
	for i, box := range l.Members() {
		lab.Must(t, box.Delete(lab.Service))
		lab.Must(t, box.Veth("eth0", router.Namespace, "to-"+box.Name))
		lab.Must(t, box.AddAddress("eth0", fmt.Sprintf("10.0.%d.2/24", i+1)))
		lab.Must(t, router.AddAddress("to-"+box.Name, fmt.Sprintf("10.0.%d.1/24", i+1)))
		ip(t, box, fmt.Sprintf("route add default via 10.0.%d.1", i+1))
		if m := install(t, box, files, "bird"); box != l.Witness {
			m.daemon(bird)
		}
	}
	router.daemon(bird)
	birdc := func(command string) string {
		out, _ := router.try("birdc", "-s", "/run/bird.ctl", command) // It fails until BIRD has started.
		return out
	}
	routedTo := func(box *lab.Box) {
		t.Helper()
		lab.Eventually(t, "one route, to "+box.Name, func() bool {
			return strings.Contains(ip(t, router.Box, "route show "+lab.Virtual4), "dev to-"+box.Name) && strings.Count(birdc("show route"), "via") == 1
		})
		listener := listen(t, box, lab.Virtual4+":0")
		conn, err := dial(router.Box, listener.Addr().String())
		lab.Must(t, err)
		lab.Must(t, conn.Close())
	}
	begin(t, l)
	routedTo(l.B)
	lab.Eventually(t, "both sessions", func() bool { return strings.Count(birdc("show protocols"), "Established") == 2 })

	// The counters include updates that change nothing.
	counters := func() []string {
		return regexp.MustCompile(`Import (updates|withdraws):.*`).FindAllString(birdc("show protocols all"), -1)
	}
	before := counters()
	renewals, routeChanges := kernelEvents(t, l.B, 3*time.Second)
	if after := counters(); renewals < 3 || routeChanges > 0 || len(before) < 4 || fmt.Sprint(before) != fmt.Sprint(after) {
		t.Errorf("%d renewals changed %d routes, and took the router's counters from %q to %q", renewals, routeChanges, before, after)
	}

	lab.Must(t, l.B.CLI("switchover").Err())
	routedTo(l.A)
	settles(t, l, l.A)

	// a keeps its carrier, and can tell nobody anything.
	router.run("nft", "add table ip cut; add chain ip cut in { type filter hook prerouting priority 0; }; add rule ip cut in iifname to-a drop")
	lab.Must(t, l.WaitActive(l.B))
	routedTo(l.B)
	lab.Must(t, l.NeverTwoHolders())
}

// kernelEvents counts for a while what a box's kernel tells routing daemons.
func kernelEvents(t *testing.T, box *lab.Box, during time.Duration) (renewals, routeChanges int) {
	addresses, routes, done := make(chan netlink.AddrUpdate, 1024), make(chan netlink.RouteUpdate, 1024), make(chan struct{})
	defer close(done)
	lab.Must(t, box.Do(func() error { return netlink.AddrSubscribe(addresses, done) }))
	lab.Must(t, box.Do(func() error { return netlink.RouteSubscribe(routes, done) }))
	for end := time.After(during); ; {
		select {
		case update := <-addresses:
			if update.LinkAddress.IP.String() == lab.Virtual4 {
				renewals++
			}
		case update := <-routes:
			if update.Family == netlink.FAMILY_V4 { // IPv6 is still setting the new links up.
				routeChanges++
			}
		case <-end:
			return renewals, routeChanges
		}
	}
}
