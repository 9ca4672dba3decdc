package election

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

// This is the argument of docs/architecture.md, on a holder's lease and a voter's vote.
func TestLeaseEndsBeforeTheVoteThatItRestsOn(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		span := func(name string) time.Duration {
			return time.Duration(rapid.Int64Range(0, int64(time.Second)).Draw(t, name))
		}
		sent, delay := span("sent"), span("delay")

		there, theirContacts := newEnv(true)
		holder := theirContacts.named("b")
		there.now, holder.beat = sent+delay, &Beat{Life: 1, Stamp: sent}
		v := voter{env: there, epochs: &epochs{env: there}}
		v.back(holder, 7, there.now)

		here, ourContacts := newEnv(true)
		l, w := newLease(here, ourContacts, false), ourContacts.named("w")
		w.beat = &Beat{Backs: v.published()}
		w.beat.Backs.Node = "a" // what the voter calls b is this member
		l.count(w, 7, 7, sent)
		if l.end() <= sent || l.end() >= v.until {
			t.Fatalf("the heartbeat left at %s, the lease ends at %s, and the vote at %s", sent, l.end(), v.until)
		}
	})
}

func TestOnlyVotesForThisTermCount(t *testing.T) {
	for name, vote := range map[string]Grant{
		"another supervisor":     {Node: "b", Life: 1, Epoch: 7},
		"an earlier incarnation": {Node: "a", Life: 0, Epoch: 7},
		"an earlier term":        {Node: "a", Life: 1, Epoch: 6},
		"a later term":           {Node: "a", Life: 1, Epoch: 8},
	} {
		e, c := newEnv(true)
		l, w := newLease(e, c, false), c.named("w")
		w.beat = &Beat{Backs: vote}
		if l.count(w, 7, 7, time.Second); l.end() > 0 {
			t.Errorf("a vote for %s gives a lease", name)
		}
	}
}

func TestVoterBacksOneSupervisorAtATime(t *testing.T) {
	e, _ := newEnv(true)
	claimant := func(name string, id uint32, epoch uint64) *peer {
		return &peer{Member: Member{Name: name, ID: id}, mutual: true, beat: &Beat{Life: 1, Stance: Stance{Phase: Claiming, Epoch: epoch}}}
	}
	b, c := claimant("b", 2, 9), claimant("c", 3, 10)
	v := newVoter(e, &epochs{env: e, reserved: 16}, &Start{Memory: Memory{Reserved: 8}})
	expect := func(at moment, want string, peers ...*peer) {
		t.Helper()
		e.now = at
		for _, p := range peers {
			p.lastHeard = at
		}
		if v.cast(peers); v.published().Node != want {
			t.Fatalf("at %s it backs %q, want %q", at, v.published().Node, want)
		}
	}
	timeout := e.cfg.Timeout
	expect(timeout-1, "", b) // after a crash it may still owe a vote
	expect(timeout, "b", b)
	expect(2*timeout-1, "b", c)
	expect(2*timeout, "c", c)
	expect(4*timeout, "", b) // b's epoch is below one that it has backed
}
