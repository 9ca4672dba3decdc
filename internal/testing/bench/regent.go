package bench

import (
	"errors"

	"github.com/regent/regent/internal/testing/lab"
)

// agents is regent, as the lab configures it.
type agents struct {
	// pings is set if the standby is ready only once the active has answered its ping on each path.
	pings bool
}

// paths is the number of heartbeat paths in a lab.
const paths = 2

func (agents) launch(a *arena) (err error) {
	for _, box := range a.Supervisors {
		if a.earlierEchoes[box], err = box.EchoReplies(); err != nil {
			return err
		}
	}
	return a.Start()
}

func (d agents) settled(a *arena) (*lab.Box, error) {
	active, err := a.Settled()
	if err != nil {
		return nil, err
	}
	if standby := a.Other(active); d.pings {
		if echoes, err := standby.EchoReplies(); err != nil || echoes < a.earlierEchoes[standby]+paths {
			return nil, errors.Join(errors.New("the standby's pings have not been answered on every path"), err)
		}
	}
	if a.Witness == nil {
		return active, nil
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
