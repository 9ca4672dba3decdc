package cli

import (
	"maps"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/spf13/cobra"
)

func TestManualListsExactlyTheCommands(t *testing.T) {
	commands, listed := map[string]bool{}, map[string]bool{}
	var walk func(parent *cobra.Command)
	walk = func(parent *cobra.Command) {
		for _, cmd := range parent.Commands() {
			commands[strings.TrimPrefix(cmd.CommandPath(), "regent ")] = !cmd.Hidden
			walk(cmd)
		}
	}
	walk(NewRoot(Program{}))
	maps.DeleteFunc(commands, func(_ string, visible bool) bool { return !visible })

	table, _, _ := strings.Cut(contentOf(t, "../../../docs/commands.md"), "Flags may follow")
	for _, row := range regexp.MustCompile(`(?m)^\| (.*?) \|`).FindAllStringSubmatch(table, -1) {
		for _, usage := range regexp.MustCompile("`(([a-z]+)(?: [a-z]+)?)").FindAllStringSubmatch(row[1], -1) {
			listed[usage[1]], listed[usage[2]] = true, true
		}
	}
	if diff := cmp.Diff(commands, listed); diff != "" {
		t.Errorf("(-binary +manual):\n%s", diff)
	}
}
