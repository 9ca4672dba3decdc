package recipes

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

func TestMain(m *testing.M) { lab.Main(m) }

const configPath = "/etc/regent/regent.yaml"

// A recipe is the content of each file, by its path.
type recipe map[string]string

// printed returns the files under a heading: the code blocks whose first line is a comment with a path.
func printed(t *testing.T, heading string) recipe {
	t.Helper()
	page, err := os.ReadFile("../../../docs/recipes.md")
	lab.Must(t, err)
	_, section, _ := strings.Cut(string(page), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	files := recipe{}
	for _, block := range regexp.MustCompile("(?s)```\\w*\n(# (/\\S+)\n.*?)```").FindAllStringSubmatch(section, -1) {
		files[block[2]] = block[1]
	}
	if files[configPath] == "" {
		t.Fatalf("the page has no configuration under %q", heading)
	}
	return files
}

// on returns a file as a box has it. A comment "On b: ADDRESS" stands for the first address on its
// line or, if the comment has the line to itself, on the next.
func (r recipe) on(box *lab.Box, path string) string {
	const address = `\d+(?:\.\d+){3}`
	text := regexp.MustCompile(address+`(.*# On `+box.Name+`: (`+address+`))`).ReplaceAllString(r[path], "$2$1")
	return regexp.MustCompile(`(?m)^( *# On `+box.Name+`: (`+address+`)\n.*?)`+address).ReplaceAllString(text, "$1$2")
}
