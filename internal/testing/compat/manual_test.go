//go:build compat

package compat

import (
	"strings"
	"testing"
)

// A manual is the names that a release's documentation promises. It says what a tour must try and see.
type manual struct {
	socketRoutes []string // such as "GET /v1/status"
	httpPaths    []string
	metrics      []string // without the prefix regent_
	events       []string // of the journal
	variables    []string // of hooks
}

func readManual(t *testing.T, r release) manual {
	t.Helper()
	commands := r.read(t, "docs/commands.md")
	// firstColumn returns the names in the first column of a section's table.
	firstColumn := func(section string) []string {
		text := captures(t, `(?s)\n## `+section+`\n(.*?)(?:\n## |$)`, commands)[0]
		return captures(t, "`([^`]+)`", strings.Join(captures(t, `(?m)^\|([^|]*)\|`, text), " "))
	}
	eventRow := captures(t, "(?m)^(\\| `REGENT_EVENT=.*)$", r.read(t, "docs/operations.md"))[0]
	return manual{
		socketRoutes: firstColumn("Socket API"),
		httpPaths:    firstColumn("HTTP"),
		metrics:      firstColumn("Metrics"),
		events:       captures(t, "[`=]([a-z_]+)`", eventRow),
		variables:    captures(t, `(REGENT_HOOK_[A-Z]+)`, r.read(t, "docs/configuration.md")),
	}
}
