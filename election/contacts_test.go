package election

import (
	"testing"
	"time"
)

func TestLateHeartbeatDoesNotUndoTheGuardsWordOfAFailedStop(t *testing.T) {
	_, c := newEnv(false)
	active := Stance{Phase: Active, Epoch: 1}
	c.receive(&Beat{From: "b", Life: 1, Stamp: 1, Stance: active}, 0)
	c.receiveFarewell(Farewell{From: "b", Life: 1, Epoch: 1, FailedStop: true})
	for _, b := range []Beat{{Life: 1, Stamp: 2, Stance: active}, {Life: 2, Stamp: 1, Stance: Stance{Phase: Releasing}}, {Life: 2, Stamp: 2}} {
		b.From = "b"
		if c.receive(&b, 0); (c.named("b").failedStop == "") != (b.Stance.Phase == Standby) {
			t.Errorf("after %+v the failed stop is %q", b, c.named("b").failedStop)
		}
	}
}

func TestOldAndForeignMessagesAreTurnedDown(t *testing.T) {
	cfg := Config{Self: "a", Members: []Member{{"a", 1, true}, {"b", 2, true}}, Interval: time.Second, Timeout: 3 * time.Second, BootWait: time.Hour}
	m := New(noon, cfg, Start{Memory: Memory{Life: 5, Lives: map[string]uint64{"b": 20}}})
	first := m.Step(noon).Beats[0].Stamp
	for _, c := range []struct {
		what string
		beat Beat
		want Reception
	}{
		{"a life before the one on disk", Beat{From: "b", Life: 19, Stamp: 99}, Stale},
		{"the life on disk", Beat{From: "b", Life: 20, Stamp: 7}, Accepted},
		{"a replay", Beat{From: "b", Life: 20, Stamp: 7}, Repeated},
		{"an overtaken beat", Beat{From: "b", Life: 20, Stamp: 6}, Repeated},
		{"a new life", Beat{From: "b", Life: 21, Stamp: 1}, Accepted},
		{"the old life, though it heard us", Beat{From: "b", Life: 20, Stamp: 8, Echoes: []Echo{{Node: "a", Life: 5, Stamp: first}}}, Stale},
		{"our own name", Beat{From: "a", Life: 5, Stamp: 1}, Stranger},
	} {
		if got := m.Receive(noon.Add(time.Second), &c.beat); got != c.want {
			t.Errorf("%s: got %d, want %d", c.what, got, c.want)
		}
	}
	later := noon.Add(2 * time.Second)
	echo := Echo{Node: "a", Life: 5, Stamp: m.Step(later).Beats[0].Stamp}
	if got := m.Receive(later, &Beat{From: "b", Life: 1, Stamp: 1, Echoes: []Echo{echo}}); got != Accepted {
		t.Errorf("a wiped box that hears us: got %d", got)
	}
	if got := m.ReceiveFarewell(later, Farewell{From: "b", Life: 21, Epoch: 3}); got != Stale {
		t.Errorf("the farewell of an earlier life: got %d", got)
	}
}

func TestPeerThatWasAppointedAfterItsLastHeartbeatIsSuspect(t *testing.T) {
	e, _ := newEnv(true)
	m := New(noon, e.cfg, Start{Memory: Memory{Life: 1}})
	echoes := []Echo{{Node: "a", Life: 1, Stamp: m.Step(noon).Beats[0].Stamp}}
	for _, b := range []Beat{{From: "b"}, {From: "w", Stance: Stance{Last: Appointment{"b", 3}}}} {
		b.Life, b.Stamp, b.Echoes = 1, 1, echoes
		m.Receive(noon, &b)
		if m.Step(noon); m.suspect(m.contacts.named("b")) != (b.From == "w") {
			t.Errorf("after the heartbeat of %s", b.From)
		}
	}
}

func TestClearanceEndsWithANewFailedStop(t *testing.T) {
	e, contacts := newEnv(false)
	c, b := newClearance(e, 1), contacts.named("b")
	c.clear(b)
	if contacts.setFailedStop(b, "on_standby failed"); c.covers(b) {
		t.Error("a clearance covers a failure that came later")
	}
	if c.clear(b); !c.covers(b) {
		t.Error("a known failure cannot be overridden")
	}
}

func TestGoodbyeOfUnknownAgeSparesNoCheck(t *testing.T) {
	for _, echoes := range [][]Echo{nil, {{Node: "a", Life: 1}}} {
		e, c := newEnv(false)
		c.receive(&Beat{From: "b", Life: 1, Stamp: 1, Timeout: e.cfg.Timeout, Echoes: echoes, Stance: Stance{Phase: Stopped}}, 0)
		if e.justLeft(c.named("b")) != (echoes != nil) {
			t.Errorf("with the echoes %v", echoes)
		}
	}
}
