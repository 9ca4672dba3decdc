package trust_test

import (
	"errors"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/regent/regent/internal/sys/trust"
)

func TestEveryPartOfAPathCounts(t *testing.T) {
	dir := t.TempDir()
	setUp := exec.CommandContext(t.Context(), "sh", "-ec", `umask 022
		mkdir safe open sticky theirs; chmod 777 open; chmod 1777 sticky
		touch safe/file safe/group safe/foreign open/file sticky/file theirs/file; chmod g+w safe/group
		ln -s file safe/link; ln -s ../open/file safe/out; ln -s "$PWD/safe/file" open/in; ln -s loop safe/loop
		ln -s ../safe/file sticky/planted; chown -h 65534 safe/foreign theirs sticky/planted`)
	setUp.Dir = dir
	if out, err := setUp.CombinedOutput(); err != nil {
		t.Fatalf("this test needs root: %v: %s", err, out)
	}
	for path, culprit := range map[string]string{
		"safe/file": "", "safe/link": "", "safe/absent": "", "sticky/file": "", "sticky/../safe/file": "",
		"safe/group": "safe/group", "safe/foreign": "safe/foreign", "open/file": "open", "theirs/file": "theirs",
		"safe/out": "open", "open/in": "open", "open/../safe/file": "open",
		"sticky/absent": "sticky/absent", "sticky/planted": "sticky/planted",
	} {
		err := trust.File(dir + "/" + path)
		refusal, refused := errors.AsType[*trust.Error](err)
		if culprit == "" && err != nil || culprit != "" && (!refused || !strings.HasPrefix(refusal.Problem, filepath.Join(dir, culprit)+" ")) {
			t.Errorf("%s: %v, want %q blamed", path, err, culprit)
		}
	}
	if trust.File(dir+"/safe/loop") == nil {
		t.Error("a loop of links passes")
	}
}
