package fence

import (
	"regexp"
	"slices"
	"strings"

	"github.com/regent/regent/internal/sys/text"
)

const (
	// maxOutput is ten times the metadata of the largest agent.
	maxOutput = 256 << 10
	// maxWords keeps an agent's complaint short enough for a line of status.
	maxWords = 300
)

// A transcript keeps the start of an agent's output. Keeping the end instead
// could cut a secret in two, and leave a half that [hide] does not know.
type transcript struct {
	kept []byte
	cut  bool
}

func (t *transcript) Write(p []byte) (int, error) {
	room := maxOutput - len(t.kept)
	t.kept, t.cut = append(t.kept, p[:min(room, len(p))]...), t.cut || len(p) > room
	return len(p), nil
}

// String returns the output without a last line that was cut short.
func (t *transcript) String() string {
	all := string(t.kept)
	if t.cut {
		return all[:strings.LastIndexByte(all, '\n')+1]
	}
	return all
}

// lastWords returns the part of an agent's output that explains a failure, on
// one line. It drops timestamps, so that the same failure reads the same each time.
func lastWords(output string) string {
	logged := regexp.MustCompile(`^\d{4}-\d\d-\d\d [\d:,.]+ +(ERROR: )?`)
	var all, complaints []string
	for line := range strings.Lines(output) {
		prefix := logged.FindString(line)
		line = strings.TrimSpace(line[len(prefix):])
		if line == "" || strings.HasPrefix(line, "Please use '-h'") {
			continue
		}
		if all = append(all, line); strings.HasSuffix(prefix, "ERROR: ") {
			complaints = append(complaints, line)
		}
	}
	if complaints != nil {
		all = complaints
	}
	words := []rune(text.Safe(strings.Join(slices.Compact(all), "; ")))
	if len(words) > maxWords {
		return "..." + string(words[len(words)-maxWords:])
	}
	return string(words)
}
