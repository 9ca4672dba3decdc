package hooks

import (
	"strings"
	"testing"
)

func TestInputGoesInAndOutputComesBackAsItIs(t *testing.T) {
	var output strings.Builder
	input := strings.Repeat("line\n", 100_000) // more than a pipe holds
	_, err := Run(t.Context(), Command{Argv: []string{"sh", "-c", "cat; exit 1"}, Input: input, Output: &output})
	if output.String() != input || err == nil || strings.Contains(err.Error(), "line") {
		t.Errorf("%d of %d bytes came back, with the error %v", output.Len(), len(input), err)
	}
	if _, err := Run(t.Context(), Command{Argv: []string{"true"}, Input: input}); err != nil {
		t.Errorf("a command that reads nothing: %v", err)
	}
}
