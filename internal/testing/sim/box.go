package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/driver"
)

// A box is one member's hardware, kernel and agent. It is the [driver.Box] of the
// driver that the daemon runs too.
type box struct {
	election.Member
	w     *World
	index int
	rate  float64 // of its clock
	mac   driver.MAC
	// patient says that its file has a longer heartbeat timeout than the cluster's.
	patient bool

	local  election.Local
	faults faults
	disk   disk
	role   role
	seen   evidence

	resource   resource
	monitoring bool // a monitor of it is scheduled

	driver      *driver.Driver // nil while no agent runs
	incarnation uint64
	stopping    bool
	fenceOff    bool // its fence has been called off in time
	comeback    bool // the agent is started again once it has stopped
	ending      *election.Effect
	told        [maxMembers]int // which of each peer's reports of its MACs it has
	reports     int             // counts its own

	off    bool           // its kernel does not run
	pinged election.Paths // the paths on which the last ping left
	ponged election.Paths // and was answered

	frozen  bool
	backlog []driver.Event // what came while it was frozen

	wake, alarm time.Duration // when it wants to be woken, and is going to be
}

// faults are the ways in which the steps on a box go wrong.
type faults struct {
	activeOnly     bool // a check that only the active runs fails
	refuses        bool // before_active fails
	fumbles        bool // the addresses cannot be added
	resourceDown   bool // a resource fails its monitor until it is started again
	resourceSpoilt bool // and even then
	startFails     bool // a unit does not start
	startHangs     bool // on_active never ends
	stopFails      bool // a duty runs on, and says so
	stopHangs      bool // a duty runs on until it is killed
	keepsAddresses bool // the addresses can be neither removed nor left to expire
	savesFail      bool
	fenceFails     bool // against this box
	fenceIsSlow    bool // against this box
	unpowered      bool // it stays off
	nodeBlind      bool // the managed node does not reach it

	removalTakes time.Duration // the agent, to remove the addresses
}

func newBox(w *World, index int, member election.Member) *box {
	b := &box{Member: member, w: w, index: index, rate: 1, alarm: -1}
	b.local.Freshness.Known = true
	if member.ID != 0 {
		for _, name := range w.groups {
			b.local.Groups = append(b.local.Groups, election.Group{Name: name, Up: true, Carrier: true})
		}
		b.local.Links = []election.Group{{Name: "vip0", Up: true, Carrier: true}}
		b.changeMAC()
	}
	if !w.cfg.Quorum {
		b.local.Paths = []election.Group{directCable: {Up: true}, switched: {Up: true}}
	}
	return b
}

// patience is how many times longer the timeout of a patient box is.
const patience = 3

func (b *box) config() driver.Config {
	cfg := driver.Config{Config: b.w.cfg}
	if cfg.Self = b.Name; b.patient {
		cfg.Timeout *= patience
	}
	return cfg
}

// setPatient changes the timeout in the box's file, and reloads that.
func (b *box) setPatient(patient bool) {
	if patient != b.patient {
		b.patient, b.w.oracle.retimed = patient, true
		b.w.say(b, "* has the timeout %s", b.config().Timeout)
		b.handle(driver.Reconfigured{Config: b.config()})
	}
}

func (b *box) changeMAC() {
	b.reports++
	b.mac = driver.MAC(fmt.Sprintf("02:00:00:00:%02x:%02x", b.index, b.reports))
}

var dawn = time.Unix(1e9, 0)

func (b *box) clock() time.Time { return dawn.Add(time.Duration(float64(b.w.now) * b.rate)) }

// worldTime returns the first moment at which the box's clock shows t.
func (b *box) worldTime(t time.Time) time.Duration {
	return max(time.Duration(float64(t.Sub(dawn))/b.rate)+2, b.w.now)
}

func (b *box) machine() *election.Machine { return b.driver.Machine() }

// Measure implements [driver.Box].
func (b *box) Measure() election.Local {
	local := b.local
	local.Groups, local.Links, local.Paths = slices.Clone(local.Groups), slices.Clone(local.Links), slices.Clone(local.Paths)
	if b.faults.activeOnly && b.role.started {
		local.Failing, local.ActiveOnly = "check service fails", true
	}
	if b.resourceFails() {
		local.Failing, local.ActiveOnly = "a restart did not help its resource", true
	}
	if b.faults.startFails && b.role.started {
		local.FailedStart = "unit service could not be started"
	}
	return local
}

// able reports whether the box could, in truth, carry the role.
func (b *box) able() bool {
	return b.ID != 0 && b.local.Links[0].Up && b.local.Unusable == "" && !b.faults.startFails && !b.faults.fumbles && !b.faults.refuses
}

func (b *box) observe() { b.handle(driver.Changed{}) }

// setLink changes a link. The agent does not know until it observes.
func (b *box) setLink(g *election.Group, up bool) {
	if g.Up && !up {
		g.Downs++
	}
	if g.Up, g.Carrier, g.Detail = up, up, ""; !up {
		g.Detail = "no carrier"
	}
	b.w.say(b, "* %s is up: %t", g.Name, up)
}

// setAddressLink changes the link of the virtual address, over which the address check runs.
func (b *box) setAddressLink(up bool) {
	b.w.oracle.blind = true
	b.setLink(&b.local.Links[0], up)
}

// Inspect implements [driver.Box].
func (b *box) Inspect(epoch uint64) {
	b.w.checkClaim(b)
	b.later(latency/4, driver.Inspected{Epoch: epoch})
}

// Verify implements [driver.Box].
func (b *box) Verify(t election.Ticket, _ bool) {
	b.later(b.w.upTo(b.w.slowest), driver.Verified{Ticket: t})
}
