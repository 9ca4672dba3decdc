package demo

import (
	"regexp"
	"strings"
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

// patient keeps a starved test machine from being taken for a dead box or a black hole.
const patient = "heartbeat: {timeout: 1s}\nprobes: {fall: 8}"

func TestMain(m *testing.M) { lab.Main(m) }

func TestEverySceneHappens(t *testing.T) {
	t.Parallel()
	var out strings.Builder
	if err := Run(&out, patient); err != nil {
		t.Fatalf("%s%v", &out, err)
	}
	outages := regexp.MustCompile(`went [0-9.]+ ms without an answer`).FindAllString(out.String(), -1)
	if len(outages) != 3 || strings.Count(out.String(), "<- decides") != 3 {
		t.Errorf("want three outages and three election tables:\n%s", &out)
	}
}

func TestFailsWhenTheRoleDoesNotMove(t *testing.T) {
	t.Parallel()
	var out strings.Builder
	err := Run(&out, patient, "features: {interface_election: false}")
	if err == nil || !strings.Contains(err.Error(), `"A cable is pulled" did not go as it should`) || strings.Contains(out.String(), "The client went") {
		t.Errorf("%s%v", &out, err)
	}
}
