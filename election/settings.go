package election

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"slices"
	"time"

	"github.com/regent/regent/veto"
)

// A Version orders the changes of one setting without a clock.
type Version struct {
	Count  uint64 `cbor:"1,keyasint,omitempty" json:"count"`
	Writer uint64 `cbor:"2,keyasint,omitempty" json:"writer"`
}

func (v Version) after(other Version) bool {
	return cmp.Or(cmp.Compare(v.Count, other.Count), cmp.Compare(v.Writer, other.Writer)) > 0
}

// A FlagKind says what a Flag's name names.
type FlagKind string

// The kinds of flag.
const (
	FeatureFlag FlagKind = "feature"
	AllowedFlag FlagKind = "allowed"
)

// A Flag is a feature, or a supervisor's leave to lead, as an operator set it.
type Flag struct {
	Kind    FlagKind `cbor:"1,keyasint" json:"kind"`
	Name    string   `cbor:"2,keyasint" json:"name"`
	On      bool     `cbor:"3,keyasint,omitempty" json:"on"`
	By      string   `cbor:"4,keyasint,omitempty" json:"by"`
	Version Version  `cbor:"5,keyasint" json:"version"`
}

// A Rig is an operator's standing choice of the active.
type Rig struct {
	Node         string // empty if there is none
	By           string
	Since, Until time.Time // Until is zero for no expiry
}

// Settings are what operators change at run time, for the whole cluster. Like
// the veto map they are immutable, and copies merge without a clock. Of two
// changes to the rig or to one flag, the one made on top of more changes wins.
type Settings struct {
	Vetoes veto.Map

	rig        Rig
	rigVersion Version
	flags      []Flag // by kind and name
}

// Rig returns the rig.
func (s Settings) Rig() Rig { return s.rig }

// WithRig returns the settings with another rig; the zero Node clears it.
func (s Settings) WithRig(writer uint64, r Rig) Settings {
	s.rig, s.rigVersion = r, Version{s.rigVersion.Count + 1, writer}
	return s
}

// WithFlag returns the settings with one flag set. It ignores f.Version.
func (s Settings) WithFlag(writer uint64, f Flag) Settings {
	old, _ := s.flag(f.Kind, f.Name)
	f.Version = Version{old.Version.Count + 1, writer}
	return s.withNewer(f)
}

func (s *Settings) flag(kind FlagKind, name string) (Flag, bool) {
	for _, f := range s.flags {
		if f.Kind == kind && f.Name == name {
			return f, true
		}
	}
	return Flag{}, false
}

// feature returns a feature's value: as an operator set it, or else as configured.
func (s *Settings) feature(f Feature, cfg *Config) bool {
	if flag, set := s.flag(FeatureFlag, string(f)); set {
		return flag.On
	}
	return cfg.Features[f]
}

// allows returns whether a member may lead: as an operator set it, or else as configured.
func (s *Settings) allows(member Member) bool {
	if flag, set := s.flag(AllowedFlag, member.Name); set {
		return flag.On && member.ID != 0
	}
	return member.Allowed
}

func (s Settings) withNewer(f Flag) Settings {
	i, found := slices.BinarySearchFunc(s.flags, f, func(a, b Flag) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Name, b.Name))
	})
	switch {
	case !found:
		s.flags = slices.Insert(slices.Clone(s.flags), i, f)
	case f.Version.after(s.flags[i].Version):
		s.flags = slices.Clone(s.flags)
		s.flags[i] = f
	}
	return s
}

// Merge returns what both copies know.
func (s Settings) Merge(other Settings) Settings {
	s.Vetoes = s.Vetoes.Merge(other.Vetoes)
	expired := other.rigVersion == s.rigVersion && other.rig.Node == ""
	if expired || other.rigVersion.after(s.rigVersion) {
		s.rig, s.rigVersion = other.rig, other.rigVersion
	}
	for _, f := range other.flags {
		s = s.withNewer(f)
	}
	return s
}

func (s Settings) expire(now time.Time) Settings {
	s.Vetoes = s.Vetoes.Expire(now)
	if !s.rig.Until.IsZero() && !now.Before(s.rig.Until) {
		s.rig = Rig{}
	}
	return s
}

func (s Settings) nextExpiry() time.Time {
	next := s.Vetoes.NextExpiry()
	if until := s.rig.Until; !until.IsZero() && (next.IsZero() || until.Before(next)) {
		return until
	}
	return next
}

// digest is compared between members, so it must not change between releases.
func (s Settings) digest() uint64 {
	h := fnv.New64a()
	fmt.Fprintf(h, "%d %q %d %d", s.Vetoes.Digest(), s.rig.Node, s.rigVersion.Count, s.rigVersion.Writer)
	for _, f := range s.flags {
		fmt.Fprintf(h, " %q %q %d %d", f.Kind, f.Name, f.Version.Count, f.Version.Writer)
	}
	return h.Sum64()
}

// A Snapshot is Settings for the wire or the disk, with relative times.
type Snapshot struct {
	Vetoes     veto.Snapshot `cbor:"1,keyasint" json:"vetoes"`
	Flags      []Flag        `cbor:"2,keyasint,omitempty" json:"flags,omitempty"`
	RigNode    string        `cbor:"3,keyasint,omitempty" json:"rig_node,omitempty"`
	RigBy      string        `cbor:"4,keyasint,omitempty" json:"rig_by,omitempty"`
	RigAge     time.Duration `cbor:"5,keyasint,omitempty" json:"rig_age_ns,omitempty"`
	RigLeft    time.Duration `cbor:"6,keyasint,omitempty" json:"rig_left_ns,omitempty"` // zero: no expiry
	RigVersion Version       `cbor:"7,keyasint" json:"rig_version"`
}

// Snapshot returns the settings as they stand at now.
func (s Settings) Snapshot(now time.Time) Snapshot {
	out := Snapshot{
		Vetoes: s.Vetoes.Snapshot(now), Flags: slices.Clone(s.flags),
		RigNode: s.rig.Node, RigBy: s.rig.By, RigVersion: s.rigVersion,
	}
	if s.rig.Node != "" {
		out.RigAge = now.Sub(s.rig.Since)
	}
	if !s.rig.Until.IsZero() {
		out.RigLeft = max(s.rig.Until.Sub(now), 1)
	}
	return out
}

// Settings returns the settings of a snapshot that was taken at the given time.
func (s Snapshot) Settings(taken time.Time) Settings {
	out := Settings{
		Vetoes:     s.Vetoes.Map(taken),
		rig:        Rig{Node: s.RigNode, By: s.RigBy, Since: taken.Add(-s.RigAge)},
		rigVersion: s.RigVersion,
	}
	if s.RigLeft != 0 {
		out.rig.Until = taken.Add(s.RigLeft)
	}
	for _, f := range s.Flags {
		out = out.withNewer(f)
	}
	return out
}
