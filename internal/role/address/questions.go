package address

import (
	"cmp"
	"net"
	"net/netip"
	"slices"
	"time"
)

// The election counts a probe that gets no answer, so each must ask for one
// address. It sends 5 probes a second while they are answered, and 8 more in a
// row when the answers end. A switch that inspects ARP shuts the port at 15
// packets a second, which leaves little room for asking a second question.
const (
	// spareQuestions is the number of packets in a policerWindow beyond which
	// no second question is asked. It gives one to each of the three probes
	// that decide whether a silent active is gone.
	spareQuestions = 6
	// leisure is the pause after which a probe asks a second question although
	// a holder is known. Surveys are that far apart; a blocked takeover's first
	// probes are not.
	leisure = policerWindow / 2

	// maxFollowed is how many answering hosts are remembered.
	maxFollowed = 4
	// followFor is how many questions in a row a host may leave unanswered
	// before it is forgotten.
	followFor = 8
)

// A questioner chooses which addresses of one segment a probe asks for. It does
// no I/O and reads no clock.
//
// Any address finds a box that holds them all. One that holds only some is found
// by asking for each in turn, and is then followed: asked for that address again.
type questioner struct {
	followed []followed // the oldest first
	turn     int
	asked    time.Time // when it last chose
	budget   *budget
}

// followed is a host, and an address for which it has answered.
type followed struct {
	claim
	unanswered int
}

// choose returns one or two of the addresses. Hosts whose answers the caller
// ignores are not followed, so that a proxy cannot hide a holder.
func (q *questioner) choose(now time.Time, addresses []netip.Addr, ignored []net.HardwareAddr) (chosen []netip.Addr) {
	q.followed = slices.DeleteFunc(q.followed, func(f followed) bool {
		return f.unanswered >= followFor || containsMAC(ignored, f.mac)
	})
	second := !now.Before(q.budget.under(spareQuestions - 1))
	if len(q.followed) > 0 {
		likeliest := slices.MinFunc(q.followed, func(a, b followed) int { return cmp.Compare(a.unanswered, b.unanswered) })
		chosen = append(chosen, likeliest.addr)
		if likeliest.unanswered == 0 && now.Sub(q.asked) < leisure {
			second = false
		}
	}
	for len(chosen) == 0 || second && len(chosen) < min(2, len(addresses)) {
		if next := addresses[q.turn%len(addresses)]; !slices.Contains(chosen, next) {
			chosen = append(chosen, next)
		}
		q.turn = (q.turn + 1) % len(addresses)
	}
	for i, f := range q.followed {
		if slices.Contains(chosen, f.addr) {
			q.followed[i].unanswered++
		}
	}
	for range chosen {
		q.budget.spend(now)
	}
	q.asked = now
	return chosen
}

// keepTo forgets the hosts that answered for an address that is no longer listed.
func (q *questioner) keepTo(listed func(netip.Addr) bool) {
	q.followed = slices.DeleteFunc(q.followed, func(f followed) bool { return !listed(f.addr) })
}

// heard follows a host that has answered.
func (q *questioner) heard(c claim, ignored []net.HardwareAddr) {
	switch i := slices.IndexFunc(q.followed, func(f followed) bool { return slices.Equal(f.mac, c.mac) }); {
	case containsMAC(ignored, c.mac):
	case i < 0:
		q.followed = append(q.followed, followed{claim: c})
		q.followed = q.followed[max(len(q.followed)-maxFollowed, 0):]
	case q.followed[i].addr == c.addr || q.followed[i].unanswered > 0:
		q.followed[i] = followed{claim: c}
	}
}
