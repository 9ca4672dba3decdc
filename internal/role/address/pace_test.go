package address

import (
	"slices"
	"testing"
	"time"
)

type sending struct {
	at       time.Duration
	position int
}

// rehearse returns the repeats after a takeover, calling disturb every 10 ms.
func rehearse(addresses int, refresh, length time.Duration, disturb func(*announcer, time.Time)) (sent []sending) {
	a := announcer{budget: &budget{}}
	start := time.Unix(1e9, 0)
	for range addresses {
		a.sent(start)
	}
	a.restart(start)
	for at := time.Duration(0); at < length; at += 10 * time.Millisecond {
		now := start.Add(at)
		disturb(&a, now)
		for i, ok := a.next(now, addresses, refresh); ok; i, ok = a.next(now, addresses, refresh) {
			sent = append(sent, sending{at, i})
		}
	}
	return sent
}

func undisturbed(*announcer, time.Time) {}

func TestRepeatsArePacedAndReachEveryAddress(t *testing.T) {
	flap := func(a *announcer, now time.Time) { a.restart(now); a.request(now) }
	for _, disturb := range []func(*announcer, time.Time){undisturbed, (*announcer).request, flap} {
		for _, addresses := range []int{1, 5, 50, 256} {
			sent, named := rehearse(addresses, 0, repeatFor, disturb), map[int]bool{}
			for i, s := range sent {
				named[s.position] = true
				if i >= 11 && s.at-sent[i-11].at < time.Second {
					t.Fatalf("%d addresses: 12 packets in the second before %s", addresses, s.at)
				}
			}
			if len(named) != addresses || sent[0].position != addresses-1 {
				t.Errorf("%d addresses: %d were named, and first number %d", addresses, len(named), sent[0].position)
			}
		}
	}
}

func TestRepeatsGiveWayToTheRefresh(t *testing.T) {
	for refresh, want := range map[time.Duration][]time.Duration{
		0:           {57 * time.Second, time.Minute},
		time.Minute: {57 * time.Second, time.Minute, 2 * time.Minute, 3 * time.Minute},
	} {
		var late []time.Duration
		for _, s := range rehearse(1, refresh, 200*time.Second, undisturbed) {
			if s.at > 55*time.Second {
				late = append(late, s.at)
			}
		}
		if !slices.Equal(late, want) {
			t.Errorf("refresh %s: sent at %v, want %v", refresh, late, want)
		}
	}
}
