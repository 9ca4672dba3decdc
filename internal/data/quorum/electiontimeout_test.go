package quorum

import (
	"math"
	"testing"
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

func TestElectionTimeout(t *testing.T) {
	const ms = time.Millisecond
	for _, test := range []struct {
		write  time.Duration
		barren uint64
		want   time.Duration
	}{
		{0, 0, 700 * ms},
		{300 * ms, 0, 2500 * ms},
		{0, 2, 2800 * ms},
		{100 * ms, 1, 2000 * ms},
		{time.Hour, 0, longestElection},
		{0, math.MaxUint64, longestElection},
	} {
		if got := electionTimeout(test.write, test.barren); got != test.want {
			t.Errorf("%+v: got %v", test, got)
		}
	}
}

func TestWhoCanElect(t *testing.T) {
	names := []string{"a", "b", "w"}
	fit := report{State: logPresent, Group: identity{ID: 1}, Members: names, Voters: names}
	unable, unknownTopic, empty := fit, fit, fit
	unable.Unable, unknownTopic.Group.ID, empty.Voters = true, 2, nil
	for name, test := range map[string]struct {
		seen reports
		want bool
	}{
		"a majority":        {reports{"a": fit, "w": fit}, true},
		"no list yet":       {reports{"a": empty, "w": fit}, true},
		"no poll yet":       {nil, false},
		"alone":             {reports{"a": fit}, false},
		"with no voter":     {reports{"a": fit, "x": fit}, false},
		"with a bad disk":   {reports{"a": fit, "b": unable}, false},
		"on a bad disk":     {reports{"a": unable, "b": fit, "w": fit}, false},
		"in another quorum": {reports{"a": unknownTopic, "b": fit, "w": fit}, false},
	} {
		if got := test.seen.canElect("a"); got != test.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

// The three writes of a vote outlast the longest election that leaderTimeout alone allows.
func TestSlowDisksElectALeader(t *testing.T) {
	t.Parallel()
	for name, slow := range map[string][]string{"every disk": {"a", "b"}, "only the voter's": {"b"}} {
		t.Run(name, func(t *testing.T) {
			c := running(t)
			c.stop("b")
			c.propose("a", "second") // Now b cannot lead, and a needs its vote.
			c.stop("a", "w")
			for _, member := range slow {
				c.lags[member] = leaderTimeout * 3 / 4
			}
			c.start("a", "b")
			lab.Eventually(t, "a to find b", func() bool { return c.up["a"].currentView().reports.canElect("a") })
			// One call sits out the whole election.
			_, err := c.up["a"].Propose(t.Context(), Documents, []byte("third"))
			lab.Must(t, err)
			c.agree("first", "second", "third")
		})
	}
}
