package recipes

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/regent/regent/internal/testing/lab"
)

func TestNATKeepsAnOpenConnection(t *testing.T) {
	t.Parallel()
	l, files := lab.Build(t, lab.Options{Hosts: 1, ExtraLinks: 1}), printed(t, "A NAT router")
	inside, provider := l.Hosts[0], l.Client
	lab.Must(t, inside.Delete(lab.Service))
	lab.Must(t, inside.AddAddress("eth1", "10.0.0.21/24"))
	ip(t, inside, "route add default via 10.0.0.100")
	lab.Must(t, provider.AddAddress(lab.Service, "192.0.2.254/24"))
	lab.Must(t, provider.AddAddress("lo", "203.0.113.50/32")) // only the default route leads there

	routers, kill := map[*lab.Box]*machine{}, map[*lab.Box]func(){}
	for i, box := range l.Supervisors {
		lab.Must(t, box.AddAddress("eth1", fmt.Sprintf("10.0.0.%d/24", i+1)))
		routers[box] = install(t, box, files, "conntrackd", "nft")
		routers[box].run("nft", "-f", "/etc/nftables.conf")
		kill[box] = routers[box].daemon("conntrackd")
		lab.Must(t, lab.Wait("conntrackd to answer", func() error {
			_, err := routers[box].try("conntrackd", "-s")
			return err
		}))
	}
	begin(t, l)

	listener := listen(t, provider, "203.0.113.50:7")
	var near net.Conn
	lab.Must(t, lab.Wait("a connection through the router", func() (err error) {
		near, err = dial(inside, listener.Addr().String())
		return err
	}))
	far, err := listener.Accept()
	lab.Must(t, err)
	defer func() { _, _ = near.Close(), far.Close() }()
	if !strings.HasPrefix(far.RemoteAddr().String(), lab.Virtual4+":") {
		t.Fatalf("the server is called by %s", far.RemoteAddr())
	}
	// The server speaks first: a router that does not know the connection could not place its packet.
	// It says enough to leave the window that the other router last saw.
	works := func() {
		t.Helper()
		for range 20 {
			lab.Must(t, carry(far, near, strings.Repeat("x", 10_000)))
			lab.Must(t, carry(near, far, "thanks"))
		}
	}
	copied := func(standby *lab.Box) {
		t.Helper()
		lab.Eventually(t, standby.Name+" to know the connection", func() bool { return tracks(t, standby, near) })
	}
	works()
	copied(l.A)

	lab.Must(t, l.B.CLI("switchover").Err())
	settles(t, l, l.A)
	works()
	if route := ip(t, l.B, "route show default"); route != "" {
		t.Errorf("the standby keeps %s", route)
	}

	// b forgets all, as in a reboot, and learns the connection from a, which had it from b.
	kill[l.B]()
	routers[l.B].run("rm", "/run/conntrackd.lock")
	lab.Must(t, l.B.Do(func() error { return netlink.ConntrackTableFlush(netlink.ConntrackTable) }))
	routers[l.B].daemon("conntrackd")
	copied(l.B)
	settles(t, l, l.A)
	lab.Must(t, l.A.Die())
	works()
	lab.Must(t, l.WaitActive(l.B))
	lab.Must(t, l.NeverTwoHolders())
}

// tracks reports whether a box's kernel has an established connection.
func tracks(t *testing.T, box *lab.Box, conn net.Conn) (found bool) {
	const established = 3 // TCP_CONNTRACK_ESTABLISHED
	lab.Must(t, box.Do(func() error {
		flows, err := netlink.ConntrackTableList(netlink.ConntrackTable, netlink.FAMILY_V4)
		for _, f := range flows {
			tcp, _ := f.ProtoInfo.(*netlink.ProtoInfoTCP)
			found = found || tcp != nil && tcp.State == established && fmt.Sprintf("%s:%d", f.Forward.SrcIP, f.Forward.SrcPort) == conn.LocalAddr().String()
		}
		return err
	}))
	return found
}
