package agent

import (
	"context"
	"slices"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/cluster/peers"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/driver"
	"github.com/regent/regent/internal/fence"
)

// heardIntervals is how many heartbeat intervals old a heartbeat may be to show
// that a supervisor has power now.
const heardIntervals = 3

// Fence uses the command in takeover.fence if there is one, and else the peer's fence agent.
func (b *box) Fence(e election.Effect) {
	b.CancelFence() // the last one has ended, but its context is still open
	ctx, cancel := context.WithCancel(b.services.ctx)
	if b.endFence = cancel; b.config().Takeover.Fence != nil {
		b.role.Fence(ctx, e.Peer, term(e, e.Peer))
		return
	}
	b.fences.Fence(ctx, e.Peer, e.Reason, func(err error) { b.mail.post(input{driver.Fenced{Err: err}}) })
}

func (b *box) CancelFence() {
	if b.endFence != nil {
		b.endFence()
	}
}

// fenceDevices leaves this box's own device out. It never fences itself, and
// often cannot reach a BMC that shares its network port.
func fenceDevices(c *config.Config) (devices []fence.Device) {
	for _, s := range c.Supervisors {
		if f := s.Fence; f != nil && s.Name != c.Node {
			devices = append(devices, fence.Device{
				Supervisor: s.Name, Agent: f.Agent, Params: f.Params, ParamsFile: f.ParamsFile, Timeout: f.Timeout, Interval: f.Interval,
			})
		}
	}
	return devices
}

// heardJustNow may be called off the loop.
func (a *agent) heardJustNow(peer string) bool {
	return slices.ContainsFunc(a.transport.Paths(), func(p peers.PathState) bool {
		return p.Peer == peer && !p.Heard.IsZero() && time.Since(p.Heard) < heardIntervals*a.config().Heartbeat.Interval
	})
}
