package address

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	rtnl "github.com/vishvananda/netlink"

	"github.com/regent/regent/internal/testing/lab"
)

// stopRepeats keeps an earlier announcement from passing for a new one.
func (b *box) stopRepeats() {
	lab.Must(b.t, b.locked(func() error {
		for _, a := range b.announcers {
			*a = announcer{budget: &budget{}}
		}
		return nil
	}))
}

func TestAnnouncements(t *testing.T) {
	t.Parallel()
	ns, client := cabled(t)
	lab.Must(t, ns.Sysctl("net/ipv6/conf/all/forwarding", "1"))
	b := manage(t, ns, both...)
	mislead(t, client)
	lab.Must(t, b.Take())
	awaitLearned(t, client, ns)
	if !slices.ContainsFunc(neighbours(t, client), func(n rtnl.Neigh) bool { return n.Flags&rtnl.NTF_ROUTER != 0 }) {
		t.Error("a forwarding box did not announce itself as a router")
	}

	b.stopRepeats()
	mislead(t, client)
	lab.Must(t, b.Announce())
	awaitLearned(t, client, ns)

	lab.Must(t, b.Announce())
	mislead(t, client) // Only a repeat can correct this.
	awaitLearned(t, client, ns)

	b.stopRepeats()
	lab.Must(t, ns.Netlink().LinkSetHardwareAddr(eth0(t, ns), net.HardwareAddr{2, 0, 0, 0, 0, 1}))
	awaitLearned(t, client, ns)

	lab.Must(t, client.SetDown("eth0"))
	b.stopRepeats()
	lab.Must(t, client.SetUp("eth0"))
	mislead(t, client)
	awaitLearned(t, client, ns)
}

func TestStandbyKnowsItsNewMAC(t *testing.T) {
	t.Parallel()
	ns, _ := cabled(t)
	b := manage(t, ns, both...)
	mac := net.HardwareAddr{2, 0, 0, 0, 0, 2}
	lab.Must(t, ns.Netlink().LinkSetHardwareAddr(eth0(t, ns), mac))
	lab.Eventually(t, "the new MAC", func() bool { return len(b.MACs()) == 1 && slices.Equal(b.MACs()[0], mac) })
}

func TestProbeIsAnsweredByTheHolderOnly(t *testing.T) {
	t.Parallel()
	for _, v := range both {
		near, far := cabled(t)
		standby, active := manage(t, near, v), manage(t, far, v)
		lab.Consistently(t, 100*time.Millisecond, "no answer", func() bool { standby.Probe(); return len(standby.answers) == 0 })

		// Added by hand, so that no announcement can pass for an answer.
		lab.Must(t, far.AddAddress("eth0", v.Prefix.String()))
		lab.Eventually(t, "an answer for "+v.String(), func() bool { standby.Probe(); return len(standby.answers) > 0 })
		if got := <-standby.answers; got.Address != v || !slices.Equal(got.MAC, active.MACs()[0]) {
			t.Errorf("%s was answered by %s, want %s", v, got, active.MACs()[0])
		}
	}
}

func TestProbeTeachesNoCache(t *testing.T) {
	t.Parallel()
	ns, client := cabled(t)
	b := manage(t, ns, both...)
	mislead(t, client)
	lab.Consistently(t, 200*time.Millisecond, "the client's cache to stay as it is", func() bool {
		b.Probe()
		return !slices.ContainsFunc(neighbours(t, client), func(n rtnl.Neigh) bool { return slices.Equal(n.HardwareAddr, b.MACs()[0]) })
	})
}

// first returns the first packet that a socket's filter lets through.
func first(t *testing.T, s *filtered) []byte {
	t.Helper()
	lab.Must(t, s.conn.SetReadDeadline(time.Now().Add(lab.Patience)))
	packet, _, err := s.receive(make([]byte, receiveSize))
	lab.Must(t, err)
	lab.Must(t, s.conn.Close())
	return packet
}

func TestEventFilterPassesOnlyOurLinks(t *testing.T) {
	t.Parallel()
	ns, far := cabled(t)
	index := eth0(t, ns).Attrs().Index
	var s *filtered
	lab.Must(t, ns.Do(func() (err error) { s, err = openEvents(); return err }))
	lab.Must(t, s.filter(deletions([]int{index})))

	lab.Must(t, ns.Veth("other", far, "other"))
	lab.Must(t, ns.AddAddress("other", "198.51.100.1/24"))
	lab.Must(t, ns.Delete("other"))
	lab.Must(t, ns.AddAddress("eth0", "192.0.2.1/24"))
	lab.Must(t, ns.RemoveAddress("eth0", "192.0.2.1/24"))
	if got := binary.NativeEndian.Uint32(first(t, s)[20:]); int(got) != index {
		t.Errorf("woken for link %d, want %d", got, index)
	}
}

func TestAnswerFiltersPassOnlyOurAddresses(t *testing.T) {
	t.Parallel()
	for ours, other := range map[Virtual]string{v4: "192.0.2.7/24", v6: "2001:db8::7/64"} {
		near, far := cabled(t)
		f, bytes := familyOf(ours.Prefix.Addr()), ours.Prefix.Addr().As16()
		var s *filtered
		lab.Must(t, near.Do(func() (err error) { s, err = openPackets(f.etherType); return err }))
		lab.Must(t, s.filter(f.answers([]uint32{binary.BigEndian.Uint32(bytes[12:])})))

		for _, v := range []Virtual{{Prefix: netip.MustParsePrefix(other), Interface: "eth0"}, ours} {
			lab.Must(t, manage(t, far, v).Take())
			asker := manage(t, near, v)
			lab.Eventually(t, "an answer", func() bool { asker.Probe(); return len(asker.answers) > 0 })
		}
		if c, ok := f.parse(first(t, s)); !ok || c.addr != ours.Prefix.Addr() {
			t.Errorf("woken for %v, want %s", c, ours)
		}
	}
}

func FuzzClaims(f *testing.F) {
	for _, v := range both {
		seed, err := announcement(v.Prefix.Addr(), link{mac: net.HardwareAddr{2, 0, 0, 0, 0, 1}})
		lab.Must(f, err)
		f.Add(seed.payload)
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		for _, family := range []*family{inet, inet6} {
			if c, ok := family.parse(payload); ok && !c.addr.IsValid() {
				t.Errorf("accepted a claim without an address: %v", c)
			}
		}
	})
}
