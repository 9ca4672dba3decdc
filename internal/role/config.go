// Package role carries out what the election decides. It puts the guard, the
// virtual addresses, the hardware watchdog, the hooks and the units in order,
// off the agent's event loop, and reports each result as an [Event].
//
// Taking the role goes Prepare, Hold, Take and Start, with Hold on every
// heartbeat. Giving it up goes Release, which is also due after Hold has
// returned false. Package resource says what is taken and released.
package role

import (
	"errors"
	"log/slog"
	"time"

	"github.com/regent/regent/internal/logging"
	"github.com/regent/regent/internal/role/address"
	"github.com/regent/regent/internal/role/resource"
	"github.com/regent/regent/internal/role/route"
)

// Config describes a [Role]. Node, Port, StateDir, UnitManager, Logger and Notify
// are fixed by [New]; the rest can be reconfigured.
type Config struct {
	Node      string
	Port      uint16 // the cluster's; see [resource.Plan]
	Addresses []address.Virtual
	Routes    []route.Route
	// AnnounceRefresh is the time between announcements while nothing changes; 0 for never.
	AnnounceRefresh time.Duration
	Hooks           Hooks
	HookTimeout     time.Duration
	Resources       []resource.Spec
	Units           []string
	Fence           []string
	// StopWithin bounds a release: what has not stopped by then is killed. 0 is no bound.
	StopWithin     time.Duration
	WatchdogDevice string
	StateDir       string
	// UnitManager starts and stops the units; nil means systemd.
	UnitManager resource.UnitManager
	// Log is how the guard, a process of its own, is to log.
	Log    logging.Config
	Logger *slog.Logger
	// Waiting, if set, is told now and then how much longer New may have to
	// wait for the previous agent's guard.
	Waiting func(time.Duration)
	// Notify must not block. It is called from any goroutine, including that
	// of the call which the event answers.
	Notify func(Event)
}

// Hooks holds each hook's argv; an empty one is not run.
type Hooks struct {
	BeforeActive, OnActive, OnStandby []string
	AfterStandby, OnFault             []string
	AsRoot                            bool
}

func (c Config) plan() resource.Plan {
	return resource.Plan{
		Node: c.Node, Port: c.Port, Addresses: c.Addresses, Routes: c.Routes, Units: c.Units,
		Resources: c.Resources, AfterStandby: c.Hooks.AfterStandby, HooksAsRoot: c.Hooks.AsRoot,
		OnActive: c.Hooks.OnActive, OnStandby: c.Hooks.OnStandby, HookTimeout: c.HookTimeout, StopWithin: c.StopWithin,
	}
}

// Patience is the longest that a release should take, with the after_standby that follows.
func (c Config) Patience() time.Duration { return c.plan().Patience() + c.HookTimeout }

// Term is the appointment that a call is about.
type Term = resource.Term

// Kind says which step an [Event] reports.
type Kind string

// The steps. Each is reported once for each call that leads to it, failed or not.
const (
	Prepared Kind = "prepared" // before_active has run
	Taken    Kind = "taken"    // the addresses are added and announced; after an error none is held
	Started  Kind = "started"  // the duties are started, or a failed resource holds the rest back
	Dropped  Kind = "dropped"  // the addresses are gone; after an error they are left to expire
	Released Kind = "released" // the release is over; an error says what has not stopped
	Fenced   Kind = "fenced"   // the fence command has run
)

// The news that answers no call, and has no epoch.
const (
	Answered               Kind = "answered"                 // someone answered a probe
	Retried                Kind = "retried"                  // a failed release was tried again; an error says what has still not stopped
	StartFailureChanged    Kind = "start-failure-changed"    // see [Role.StartFailure]
	ResourceFailureChanged Kind = "resource-failure-changed" // see [Role.Resources]
)

// Event is the result of a step.
type Event struct {
	Kind   Kind
	Epoch  uint64         // of the call's Term; 0 for Answered
	Err    error          // why the step failed
	Answer address.Answer // for Answered
}

var (
	// ErrCancelled is the error of a Prepared, Taken or Started that a later
	// Release overtook. It is no fault of the box.
	ErrCancelled = errors.New("the role was released first")
	// ErrAddressesRemain is in the error of a Released or Retried after which a virtual
	// address is, or may be, still on this box.
	ErrAddressesRemain = resource.ErrAddressesRemain
	// ErrBusy is the error of a step that was refused because too many are waiting.
	ErrBusy = errors.New("too many changes of role are waiting for a hook or for the kernel")
)
