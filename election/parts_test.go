package election

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/damping"
)

// newEnv returns the surroundings of a part on a, in a cluster with the default timers.
// The peers are the supervisor b and, in quorum mode, the witness w.
func newEnv(quorum bool) (*env, *contacts) {
	cfg := Config{
		Self: "a", Members: []Member{{"a", 1, true}, {"b", 2, true}}, Quorum: quorum,
		Interval: 50 * time.Millisecond, Timeout: 300 * time.Millisecond, Immunity: 15 * time.Second,
		Damping: damping.Config{UpHold: 30 * time.Second},
	}
	if quorum {
		cfg.Members = append(cfg.Members, Member{Name: "w"})
	}
	e := &env{incarnation: 1, start: noon}
	e.configure(cfg)
	c := newContacts(e, &Memory{})
	return e, &c
}

// effects returns how many effects of one kind were asked for since the last call.
func (e *env) effects(action Action) int {
	n := len(slices.DeleteFunc(e.out.Effects, func(effect Effect) bool { return effect.Action != action }))
	e.out.Effects = nil
	return n
}

// A part can be understood alone only while no other file changes its fields.
func TestOnlyItsOwnFileChangesAPart(t *testing.T) {
	paths, _ := filepath.Glob("*.go")
	positions, info := token.NewFileSet(), types.Info{Uses: map[*ast.Ident]types.Object{}}
	var files []*ast.File
	for _, path := range slices.DeleteFunc(paths, func(p string) bool { return strings.HasSuffix(p, "_test.go") }) {
		file, err := parser.ParseFile(positions, path, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, file)
	}
	// Imports are left unresolved: only this package's own fields matter.
	pkg, _ := (&types.Config{Error: func(error) {}}).Check("election", positions, files, &info)
	owned := map[types.Object]bool{}
	parts := []string{"peer", "term", "penalty", "groups"}
	for field := range pkg.Scope().Lookup("Machine").Type().Underlying().(*types.Struct).Fields() {
		if named, ok := field.Type().(*types.Named); ok && !named.Obj().Exported() {
			parts = append(parts, named.Obj().Name())
		}
	}
	for _, part := range parts {
		for field := range pkg.Scope().Lookup(part).Type().Underlying().(*types.Struct).Fields() {
			owned[field] = true
		}
	}

	writes := 0
	check := func(target ast.Expr) {
		for node := range ast.Preorder(target) {
			if selector, ok := node.(*ast.SelectorExpr); ok && owned[info.Uses[selector.Sel]] {
				here, home := positions.Position(target.Pos()), positions.Position(info.Uses[selector.Sel].Pos())
				if writes++; here.Filename != home.Filename {
					t.Errorf("%s changes %s, which belongs to %s", here, selector.Sel.Name, home.Filename)
				}
				return
			}
		}
	}
	for _, file := range files {
		for node := range ast.Preorder(file) {
			switch statement := node.(type) {
			case *ast.AssignStmt:
				for _, target := range statement.Lhs {
					check(target)
				}
			case *ast.IncDecStmt:
				check(statement.X)
			}
		}
	}
	if writes < len(parts) {
		t.Errorf("only %d writes to %d parts were found", writes, len(parts))
	}
}

func TestAnIllegalTransitionIsCaughtAtOnce(t *testing.T) {
	e, _ := newEnv(false)
	m := New(noon, e.cfg, Start{})
	defer func() {
		if broken, _ := recover().(string); !strings.Contains(broken, "transitions") {
			t.Errorf("a standby became active without a claim: %q", broken)
		}
	}()
	m.become(Active)
}
