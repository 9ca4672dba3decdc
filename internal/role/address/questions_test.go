package address

import (
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"
)

func someAddresses(n int) []netip.Addr {
	addresses := []netip.Addr{netip.MustParseAddr("192.0.2.1")}
	for range n - 1 {
		addresses = append(addresses, addresses[len(addresses)-1].Next())
	}
	return addresses
}

// The pauses are the election's at the default timeout, around a holder that dies at any moment.
func TestQuestionsStayUnderASwitchsLimit(t *testing.T) {
	const quick, rest = 37500 * time.Microsecond, 200 * time.Millisecond
	for _, n := range []int{1, 2, 3, 50, 256} {
		for answered := range 20 {
			q := questioner{budget: &budget{}}
			var sent []time.Time
			addresses, now := someAddresses(n), time.Unix(1e9, 0)
			probe := func(times int, pause time.Duration, alive bool) {
				for range times {
					for _, addr := range q.choose(now, addresses, nil) {
						if sent = append(sent, now); alive {
							q.heard(claim{addr, net.HardwareAddr{2}}, nil)
						}
					}
					now = now.Add(pause)
				}
			}
			probe(2, 5*time.Second, true)
			probe(answered, rest, true)
			if probe(2, quick, false); answered > 0 {
				probe(5, quick, false) // After an answer it takes eight probes to pass, not three.
			}
			probe(20, rest, false)
			for i := 13; i < len(sent); i++ {
				if sent[i].Sub(sent[i-13]) < time.Second {
					t.Fatalf("%d addresses, %d answered probes: 14 packets in a second", n, answered)
				}
			}
		}
	}
}

func TestThreeProbesAskForSixAddresses(t *testing.T) {
	q := questioner{budget: &budget{}}
	var asked []netip.Addr
	addresses := someAddresses(6)
	for i := range 3 {
		asked = append(asked, q.choose(time.Unix(1e9, int64(i)*1e7), addresses, nil)...)
	}
	if !slices.Equal(asked, addresses) {
		t.Errorf("asked for %v", asked)
	}
}

func TestProxyHidesNoHolderOfOneAddress(t *testing.T) {
	addresses, now := someAddresses(50), time.Unix(1e9, 0)
	proxy, holder, held := net.HardwareAddr{1}, net.HardwareAddr{2}, addresses[20]
	ignored := []net.HardwareAddr{proxy}
	q := questioner{budget: &budget{}}
	asked := map[netip.Addr]bool{}
	for i := range 2 * len(addresses) {
		pause := 5 * time.Second // surveys, and then a takeover
		if i > len(addresses) {
			pause = 40 * time.Millisecond
		}
		now = now.Add(pause)
		chosen := q.choose(now, addresses, ignored)
		if asked[held] && !slices.Contains(chosen, held) {
			t.Fatalf("asked for %v", chosen)
		}
		for _, addr := range chosen {
			asked[addr] = true
			if q.heard(claim{addr, proxy}, ignored); addr == held {
				q.heard(claim{addr, holder}, ignored)
			}
		}
	}
	if len(asked) != len(addresses) {
		t.Errorf("asked for %d of %d addresses", len(asked), len(addresses))
	}
}

func TestSilenceOfOneHolderHidesNoOther(t *testing.T) {
	addresses, now := someAddresses(50), time.Unix(1e9, 0)
	q := questioner{budget: &budget{}}
	q.heard(claim{addresses[30], net.HardwareAddr{1}}, nil)
	q.heard(claim{addresses[40], net.HardwareAddr{2}}, nil)
	if asked := slices.Concat(q.choose(now, addresses, nil), q.choose(now, addresses, nil)); !slices.Contains(asked, addresses[40]) {
		t.Errorf("asked for %v", asked)
	}
}
