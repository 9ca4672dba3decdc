package election

import (
	"slices"

	"github.com/regent/regent/veto"
)

// restartPrefix begins the name of the veto under which an agent restarts.
const restartPrefix = "restart."

// RestartVeto names the veto of one member's restart. Unlike any other, it
// calls no election when it lifts: a restart must not cut a wait short.
func RestartVeto(node string) string { return restartPrefix + node }

func isOperators(v veto.Veto) bool { return v.Name != RestartVeto(v.On) }

// The gate holds what operators have set: vetoes, features, the rig and who is
// allowed to lead. It says whether an election may be held, and calls one when
// a change makes it due.
type gate struct {
	*env
	calls *calls

	writer   uint64 // marks this member's changes
	settings Settings
	digest   uint64 // of settings
	stored   uint64 // the digest of the settings on disk
	expiry   moment // of the first veto or rig to expire

	differSince []moment // by peer: since when its settings have not been ours
}

func newGate(e *env, c *calls, writer uint64, stored Settings, peers int) gate {
	g := gate{env: e, calls: c, writer: writer, differSince: slices.Repeat([]moment{never}, peers)}
	g.set(stored)
	g.stored = g.digest
	return g
}

func (g *gate) set(s Settings) {
	g.settings, g.digest, g.expiry = s, s.digest(), forever
	if next := s.nextExpiry(); !next.IsZero() {
		g.expiry = next.Sub(g.start)
	}
}

func (g *gate) saved(s Settings) { g.stored = s.digest() }

func (g *gate) merge(other Settings) { g.change(g.settings.Merge(other)) }

func (g *gate) expire() {
	if g.reached(g.expiry) {
		g.change(g.settings.expire(g.clock()))
		g.wakeAt(g.expiry)
	}
}

func (g *gate) change(s Settings) {
	old, digest := g.settings, g.digest
	if g.set(s); g.digest != digest {
		g.remember()
		g.announce(old, s)
	}
}

func (g *gate) differsFrom(p *peer) bool { return p.heard && p.beat.Stance.Digest != g.digest }

// compare notes which peers have other settings.
func (g *gate) compare(peers []*peer) {
	for i, p := range peers {
		g.differSince[i] = g.since(g.differSince[i], g.differsFrom(p))
	}
}

// lags reports whether a peer's settings have differed for longer than a change takes.
func (g *gate) lags(p *peer) bool {
	since := g.differSince[p.index]
	return since != never && g.now > since+g.cfg.settingsLag()
}

// toElection returns what keeps an election from moving the role off a live active.
func (g *gate) toElection(trigger Trigger) Obstacle {
	switch {
	case g.vetoed():
		return Vetoed
	case trigger != TriggerOperator && !g.feature(AutoFailover):
		return FailoverOff
	}
	return NoObstacle
}

// toTakeover returns what keeps the role from passing to another supervisor
// when the last active is gone. The first appointment needs no feature.
func (g *gate) toTakeover(last Appointment) Obstacle {
	switch {
	case g.settings.Vetoes.BlocksTakeover():
		return Vetoed
	case last.Node != "" && !g.feature(AutoFailover):
		return FailoverOff
	}
	return NoObstacle
}

func (g *gate) vetoed() bool { return g.settings.Vetoes.Len() > 0 }

// restarting reports whether vetoes are held, and only for restarts.
func (g *gate) restarting() bool {
	return g.vetoed() && !slices.ContainsFunc(g.settings.Vetoes.List(), isOperators)
}

func (g *gate) feature(f Feature) bool { return g.settings.feature(f, &g.cfg) }

// allowed reports whether this member may lead.
func (g *gate) allowed() bool { return g.settings.allows(g.self) }

// disallowed reports whether an active must give the role up because it may no
// longer lead. A command has passed the gate already; a reloaded file waits for it.
func (g *gate) disallowed() bool {
	_, commanded := g.settings.flag(AllowedFlag, g.cfg.Self)
	return !g.allowed() && (commanded || !g.vetoed())
}
