package fleet

import (
	"slices"
	"testing"
	"time"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/fleet/protocol"
)

// newIdle returns supervisor a of a, b and c, which is not running.
func newIdle(t *testing.T) *Server {
	s, err := newServer(Config{Self: "a", Supervisors: []config.Member{{Name: "a"}, {Name: "b"}, {Name: "c"}}, Keys: keys.Ring{{1}}, StateDir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// report hands s a heartbeat some time after its start, and returns the calls
// of OnUnreachable that it leads to.
func (s *Server) report(at, ackAge time.Duration, hears, misses []string) []string {
	now, n := s.started.Add(at), s.table.entry("n")
	s.table.accept(now, n, protocol.Heartbeat{Ack: uint64((at - ackAge).Microseconds()), Hears: hears, Misses: misses}, route{})
	s.noteUnreachable(now, n)
	return s.table.takeChanges().unreachable
}

func TestWhichReportsOfAnUnreachableSupervisorCount(t *testing.T) {
	us := []string{"a"}
	for _, test := range []struct {
		name                string
		inContact, ackAge   time.Duration
		hears, misses, want []string
	}{
		{"a current one", time.Minute, time.Second, us, []string{"b", "c"}, []string{"b", "c"}},
		{"one that waited in a queue", time.Minute, 2 * time.Second, us, []string{"b"}, nil},
		{"from a node that has only just regained us", time.Millisecond, 0, us, []string{"b"}, nil},
		{"from a node that hears nobody", time.Minute, 0, nil, []string{"a", "b"}, nil},
		{"of a stranger", time.Minute, 0, us, []string{"x"}, nil},
	} {
		s := newIdle(t)
		s.report(0, 0, us, nil)
		if got := s.report(test.inContact, test.ackAge, test.hears, test.misses); !slices.Equal(got, test.want) {
			t.Errorf("%s: got %v", test.name, got)
		}
	}
}

func TestReportsOfAnUnreachableSupervisorArePaced(t *testing.T) {
	s, calls := newIdle(t), 0
	s.report(0, 0, []string{"a"}, nil)
	for at := time.Second; at < 2*time.Second; at += time.Millisecond {
		calls += len(s.report(at, 0, []string{"a"}, []string{"b"}))
	}
	if calls != 5 {
		t.Errorf("%d calls in a second", calls)
	}
}
