//go:build compat

package compat

import (
	"slices"
	"strings"
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

func TestCommandsAndFlagsAreKept(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old release) {
		before, now := facts{}, facts{}
		before.addCommands(t, old, nil)
		now.addCommands(t, present, nil)
		wantKept(t, before, now)
	})
}

// addCommands notes a command, its flags, and all commands below it.
func (f facts) addCommands(t *testing.T, r release, words []string) {
	t.Helper()
	command := strings.Join(slices.Concat([]string{"regent"}, words), " ")
	help, err := output("", r.binary, slices.Concat([]string{"help"}, words)...)
	lab.Must(t, err)
	f.add("%s is a command", command)
	f.addFlags(command, help)
	if !strings.Contains(help, command+" [command]") {
		return
	}
	// Shell completion lists the commands, each with a tab and its summary.
	list, err := output("", r.binary, slices.Concat([]string{"__complete"}, words, []string{""})...)
	lab.Must(t, err)
	for _, name := range captures(t, `(?m)^(\w[\w-]*)\t`, list) {
		f.addCommands(t, r, slices.Concat(words, []string{name}))
	}
}
