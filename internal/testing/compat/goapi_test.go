//go:build compat

package compat

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/regent/regent/internal/testing/lab"
)

func TestGoAPIHasNoIncompatibleChange(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old release) {
		if changes := incompatibleChanges(t, old.source, present.source); changes != "" {
			t.Errorf("incompatible changes:\n%s", changes)
		}
	})
}

// incompatibleChanges compares two source trees of the module, leaving out their internal packages.
func incompatibleChanges(t *testing.T, oldSource, newSource string) string {
	t.Helper()
	export := func(source string) string {
		file := filepath.Join(t.TempDir(), "api")
		_, err := output(source, apidiff, "-m", "-w", file, module)
		lab.Must(t, err)
		return file
	}
	changes, err := output(newSource, apidiff, "-m", "-incompatible", export(oldSource), export(newSource))
	lab.Must(t, err)
	return changes
}

func TestGoAPIComparisonFindsARemovedFunction(t *testing.T) {
	t.Parallel()
	tree := func(declarations string) string {
		dir := t.TempDir()
		lab.Must(t, os.CopyFS(dir, fstest.MapFS{
			"go.mod":          {Data: []byte("module " + module + "\n")},
			"p/p.go":          {Data: []byte("package p\n" + declarations)},
			"internal/q/q.go": {Data: []byte("package q\n" + strings.ReplaceAll(declarations, "Gone", "Private"))},
		}))
		return dir
	}
	changes := incompatibleChanges(t, tree("func Gone() {}"), tree("func Added() {}"))
	if !strings.Contains(changes, "Gone: removed") || strings.Count(changes, "\n") != 1 {
		t.Errorf("want only the removal of Gone, got:\n%s", changes)
	}
}

// The types of package client define the JSON fields, including those that no tour brings out.
// apidiff does not look at their tags.
func TestClientTypesKeepTheirJSONNames(t *testing.T) {
	observe := func(t *testing.T, r release) facts {
		f := facts{}
		files, err := fs.Glob(os.DirFS(r.source), "client/*.go")
		lab.Must(t, err)
		for _, file := range files {
			f.addTags(t, r.read(t, file))
		}
		return f
	}
	forEachRelease(t, func(t *testing.T, old release) { wantKept(t, observe(t, old), observe(t, present)) })
}

// addTags notes the JSON name of each field of the exported structs in a Go file.
func (f facts) addTags(t *testing.T, source string) {
	t.Helper()
	file, err := parser.ParseFile(token.NewFileSet(), "", source, parser.SkipObjectResolution)
	lab.Must(t, err)
	for node := range ast.Preorder(file) {
		spec, ok := node.(*ast.TypeSpec)
		if !ok || !spec.Name.IsExported() {
			continue
		}
		for node := range ast.Preorder(spec) {
			if field, ok := node.(*ast.Field); ok && field.Tag != nil && len(field.Names) > 0 {
				name, _, _ := strings.Cut(reflect.StructTag(strings.Trim(field.Tag.Value, "`")).Get("json"), ",")
				f.add("%s.%s is %q in JSON", spec.Name, field.Names[0], name)
			}
		}
	}
}
