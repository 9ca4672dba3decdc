package bench

import (
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/testing/lab"
)

// fault is something that befalls the active.
type fault struct {
	name, title string
	// late needs cables whose loss the kernel reports late, and another link's event just before.
	late  bool
	cause func(active *lab.Box) error
}

func (f *fault) String() string { return f.name }

func pull(active *lab.Box) error { return active.Pull(lab.Service) }

var (
	cable     = &fault{name: "cable", title: "Cable pulled", cause: pull}
	lateCable = &fault{name: "late-cable", title: "Cable pulled, reported late", cause: pull, late: true}
	cleanStop = &fault{name: "stop", title: "Clean stop", cause: func(active *lab.Box) error { return active.Signal(unix.SIGTERM) }}
	death     = &fault{name: "death", title: "Box dies", cause: (*lab.Box).Die}
	powerLoss = &fault{name: "power", title: "Box loses power, and the direct cable its carrier", cause: (*lab.Box).LosePower}
	killAgent = &fault{name: "kill", title: "kill -9 of the agent", cause: func(active *lab.Box) error { return active.Signal(unix.SIGKILL) }}
	killAll   = &fault{name: "kill-all", title: "Every process killed", cause: (*lab.Box).KillAll}

	faults = []*fault{cable, lateCable, cleanStop, death, powerLoss, killAgent, killAll}
)
