package sim

import (
	"net/netip"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/driver"
)

const (
	maxMembers = 6
	latency    = 100 * time.Microsecond
)

// A network carries heartbeats, and the probes of the address check.
type network struct {
	cut [maxMembers][maxMembers]bool // from, to
	// split makes a cut stop probes too. Without it a cut is a firewall.
	split bool

	loss, duplication, lateness float64
	latest                      time.Duration
}

// carry calls arrive with the delay of each copy of a datagram that gets through.
func (w *World) carry(from *box, arrive func(to *box, delay time.Duration)) {
	n := &w.network
	for _, to := range w.boxes {
		if to == from || n.cut[from.index][to.index] || w.chance(n.loss) {
			continue
		}
		for again := true; again; again = w.chance(n.duplication) {
			delay := latency
			if w.chance(n.lateness) {
				delay += w.upTo(n.latest)
			}
			arrive(to, delay)
		}
	}
}

func (w *World) broadcast(from *box, beat *election.Beat) {
	const window, limit = time.Second / 10, 200
	if from.seen.beats.exceeds(w.now, window, limit) {
		w.violate("%s floods the network", from.Name)
	}
	w.carry(from, func(to *box, delay time.Duration) {
		w.agenda.push(event{at: w.now + delay, box: to, from: from, beat: beat})
	})
}

// receive takes a heartbeat, and with it what the daemon learns from the sender's profile.
func (b *box) receive(from *box, beat *election.Beat) {
	b.handle(driver.Heartbeat{Beat: beat})
	if from.ID == 0 || b.ID == 0 || from.driver == nil {
		return
	}
	if bystanders := from.driver.Bystanders(); b.told[from.index] != from.reports+len(bystanders) {
		b.told[from.index] = from.reports + len(bystanders)
		b.handle(driver.PeerMACs{Peer: from.Name, Own: []driver.MAC{from.mac}, Bystanders: bystanders})
	}
}

const routerMAC = "02:00:00:00:ff:01"

var virtualAddress = netip.AddrFrom4([4]byte{192, 0, 2, 100})

// Probe implements [driver.Box].
func (b *box) Probe() {
	w := b.w
	// A switch that inspects ARP allows 15 a second. On a lossy network each
	// late heartbeat begins a check anew, so only the lasting rate is held to that.
	const window, limit = 3 * time.Second, 45
	if b.seen.probed = w.now; b.seen.probes.exceeds(w.now, window, limit) && w.network.loss == 0 {
		w.violate("%s floods the switch with probes", b.Name)
	}
	if !b.local.Links[0].Up {
		return
	}
	for _, other := range w.boxes {
		if other != b && other.role.holds && other.local.Links[0].Up && w.reaches(b, other) {
			b.later(2*latency, driver.Answered{Address: virtualAddress, MAC: other.mac})
		}
	}
	if w.proxy {
		b.later(3*latency, driver.Answered{Address: virtualAddress, MAC: routerMAC})
	}
}

// runNode is a managed node, which tells each supervisor that it reaches of those that it does not.
func (w *World) runNode() {
	reached := func(b *box) bool { return b.driver != nil && !b.frozen && !b.faults.nodeBlind }
	for _, to := range w.boxes {
		for _, lost := range w.boxes {
			if reached(to) && !reached(lost) {
				to.handle(driver.Unreachable{Supervisor: lost.Name})
			}
		}
	}
	w.after(200*time.Millisecond, w.runNode)
}

// reaches reports whether a probe from one box would be answered by another.
func (w *World) reaches(from, to *box) bool {
	n := &w.network
	return !n.split || !n.cut[from.index][to.index] && !n.cut[to.index][from.index]
}

func (w *World) cut(from, to *box) {
	w.network.cut[from.index][to.index] = true
	w.oracle.blind = w.oracle.blind || w.network.split
	w.say(from, "* cannot reach %s", to.Name)
}
