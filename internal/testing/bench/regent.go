package bench

import (
	"errors"

	"github.com/regent/regent/internal/testing/lab"
)

// agents is regent, as the lab configures it.
type agents struct{}

func (agents) launch(l *lab.Lab) error { return l.Start() }

func (agents) settled(l *lab.Lab) (*lab.Box, error) {
	active, err := l.Settled()
	if err != nil || l.Witness == nil {
		return active, err
	}
	status, err := active.Status()
	if err != nil {
		return nil, err
	}
	// A cluster that has just started has not yet reached the state in which it spends its life.
	if q := status.Quorum; q == nil || q.InContact < q.Voters || q.Leader == "" || q.Leader == active.Name {
		return nil, errors.New("a voter is missing, or raft leadership has not come to rest away from the active")
	}
	return active, nil
}
