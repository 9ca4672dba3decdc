package agent

import (
	"fmt"
	"slices"

	"github.com/regent/regent/internal/cluster/peers"
)

func (a *agent) pathUp(p peers.PathState) bool {
	return !p.Heard.IsZero() && a.now.Sub(p.Heard) < a.config().Heartbeat.Timeout
}

// pathLost reports whether a path is down although its peer is heard on another.
func (a *agent) pathLost(p peers.PathState, all []peers.PathState) bool {
	return !a.pathUp(p) && slices.ContainsFunc(all, func(other peers.PathState) bool {
		return a.pathUp(other) && other.Outlasts(p, a.config().Heartbeat.Timeout)
	})
}

func (a *agent) reviewPaths() {
	paths := a.transport.Paths()
	if a.pathDown == nil {
		a.pathDown = make([]bool, len(paths))
	}
	for i, p := range paths {
		switch down := &a.pathDown[i]; {
		case !*down && a.pathLost(p, paths):
			*down = true
			a.log.Warn(pathLoss(p), "event", "path")
		case *down && a.pathUp(p):
			*down = false
			a.log.Info(fmt.Sprintf("the path from %s at %s is up", p.Peer, p.Address), "event", "path")
		}
	}
}

func pathLoss(p peers.PathState) string {
	return fmt.Sprintf("the path from %s at %s carries no heartbeats", p.Peer, p.Address)
}
