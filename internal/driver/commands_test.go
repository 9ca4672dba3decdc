package driver

import (
	"errors"
	"testing"
	"time"

	"github.com/regent/regent/election"
)

// A slowDisk is a box whose writes end when the test says so. It is asked for
// little else, since the member waits for its peer for ever.
type slowDisk struct {
	Box
	*Driver
	writes []Write
	stops  int // of the duties
}

var noon = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)

func newSlowDisk() *slowDisk {
	b := new(slowDisk)
	b.Driver = New(noon, Config{Config: election.Config{
		Self: "a", Members: []election.Member{{Name: "a", ID: 1, Allowed: true}, {Name: "b", ID: 2, Allowed: true}},
		Interval: time.Second, Timeout: 3 * time.Second, BootWait: time.Hour,
	}}, b, election.Start{Memory: election.Memory{Life: 1, Writer: 1, Reserved: 8}, Parting: &election.Parting{}}, Answerers{})
	return b
}

func (*slowDisk) Measure() election.Local { return election.Local{} }
func (b *slowDisk) StopDuties()           { b.stops++ }
func (b *slowDisk) Save(w Write)          { b.writes = append(b.writes, w) }

func (b *slowDisk) turn(e Event) {
	b.Handle(noon, e)
	for again := true; again; again = b.Tidy() {
		b.Step(noon)
	}
}

func (b *slowDisk) veto(name string, results map[string]Result) *Command {
	c := &Command{Request: AddVeto{Name: name}, Done: func(r Result) { results[name] = r }}
	b.turn(Commanded{c})
	return c
}

func (b *slowDisk) has(name string) bool { return b.Machine().Settings().Vetoes.Has(name) }

func TestCommandsTakeEffectOneAtATimeAndOnlyOnceWritten(t *testing.T) {
	b, results := newSlowDisk(), map[string]Result{}
	b.veto("first", results)
	b.veto("second", results)
	if len(b.writes) != 1 || !b.writes[0].Awaited || b.has("first") || len(results) > 0 {
		t.Fatalf("before any write has ended: %d writes, and results %v", len(b.writes), results)
	}
	full := errors.New("the disk is full")
	b.turn(Written{Err: full})
	b.turn(Written{})
	if !errors.Is(results["first"].Err, full) || b.has("first") || b.writes[1].Memory.Settings.Settings(noon).Vetoes.Has("first") {
		t.Errorf("the veto whose write failed has left a trace: %+v", results["first"])
	}
	if r := results["second"]; r.Err != nil || !b.has("second") || len(r.Pending) != 1 {
		t.Errorf("the second veto: %+v", r)
	}
}

func TestAbandonedCommandIsDroppedUnlessItIsBeingWritten(t *testing.T) {
	b, results := newSlowDisk(), map[string]Result{}
	for _, c := range []*Command{b.veto("begun", results), b.veto("waiting", results)} {
		b.turn(Abandoned{c})
	}
	b.turn(Written{})
	b.turn(Written{})
	if !b.has("begun") || b.has("waiting") || len(results) > 0 {
		t.Errorf("vetoes %v, and results %v", b.Machine().Settings().Vetoes.List(), results)
	}
}

func TestDutiesAreStoppedOnceTheMemberKnowsItIsAStandby(t *testing.T) {
	b := newSlowDisk()
	if b.turn(Changed{}); b.stops != 0 {
		t.Fatal("they were stopped on a box that may be about to take the role")
	}
	b.veto("frozen", map[string]Result{})
	b.turn(Written{})
	b.turn(Changed{})
	if b.turn(Changed{}); b.stops != 1 {
		t.Errorf("they were stopped %d times", b.stops)
	}
}
