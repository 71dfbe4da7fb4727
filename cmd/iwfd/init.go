package main

import (
	"bufio"
	"bytes"
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"text/template"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/iwfd/iwfd/internal/config"
	"github.com/iwfd/iwfd/internal/printable"
)

//go:embed init.toml
var firstFile string

func initCommand() *cobra.Command {
	var (
		a          answers
		path       string
		force, ask bool
	)
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Write a first configuration",
		Long: `Write a configuration for one MCData system and one radio link, and check it.
On a terminal, whatever the flags leave open is asked for.`,
		Example: `  iwfd init
  iwfd init --domain lmr.example.org --listen 192.0.2.1 --peer-domain mc.example.org \
    --peer-address 192.0.2.10 --device /dev/ttyUSB0 --radios 2001-2999 --group sip:fire@mc.example.org`,
		Args: cobra.NoArgs,
	}
	flags, questions := cmd.Flags(), a.questions()
	flags.SortFlags = false
	flags.StringVarP(&path, "config", "c", "", "`file` to write (default /etc/iwfd/iwfd.toml if its directory exists, else ./iwfd.toml)")
	flags.BoolVarP(&force, "force", "f", false, "replace the file, and keep the old one beside it")
	flags.BoolVar(&ask, "ask", false, "ask questions (default: only on a terminal, and if a required flag is missing)")
	for _, q := range questions {
		flags.StringVar(q.answer, q.flag, "", q.help())
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		signal.Reset(os.Interrupt, syscall.SIGTERM) // a question waits on no context
		path = cmp.Or(path, defaultPath())
		if _, err := os.Lstat(path); err == nil && !force {
			return fmt.Errorf("%s exists; name another file with --config, or replace it with --force", path)
		}
		given := a
		err := a.complete(questions, nil, io.Discard)
		if in, isFile := cmd.InOrStdin().(*os.File); ask || !flags.Changed("ask") && errors.Is(err, errMissing) && isFile && term.IsTerminal(int(in.Fd())) {
			a = given
			err = a.complete(questions, bufio.NewScanner(cmd.InOrStdin()), cmd.ErrOrStderr())
		}
		if err != nil {
			return err
		}
		return a.write(path, cmd.OutOrStdout())
	}
	return cmd
}

func defaultPath() string {
	if _, err := os.Stat("/etc/iwfd"); err == nil {
		return "/etc/iwfd/iwfd.toml"
	}
	return "iwfd.toml"
}

func (q question) help() string {
	text := q.text
	if q.types != nil {
		text += "; for " + strings.Join(q.types, " and ")
	}
	if q.usual != nil && q.usual() != "" {
		text += " (default " + strings.Replace(q.usual(), "@", "@PEER-DOMAIN", 1) + ")"
	}
	return text
}

var errMissing = errors.New("these flags are needed")

// complete settles each answer, by asking unless in is nil.
func (a *answers) complete(questions []question, in *bufio.Scanner, prompts io.Writer) error {
	var missing []string
	for _, q := range questions {
		var err error
		switch applies := q.types == nil || slices.Contains(q.types, a.Type); {
		case !applies && *q.answer != "":
			err = fmt.Errorf("a %s link has no use for it", a.Type)
		case !applies:
		case *q.answer == "" && in != nil:
			err = q.ask(in, prompts)
		case *q.answer == "" && q.usual == nil:
			missing = append(missing, "--"+q.flag)
		case *q.answer != "" || missing == nil || q.answer == &a.Type: // a default may rest on what is missing
			err = q.take(*q.answer)
		}
		if err != nil {
			return fmt.Errorf("--%s: %w", q.flag, err)
		}
	}
	if missing != nil {
		return fmt.Errorf("%w: %s; or run iwfd init on a terminal", errMissing, strings.Join(missing, ", "))
	}
	return nil
}

func (q question) take(answer string) (err error) {
	if answer = strings.TrimSpace(answer); answer == "" && q.usual == nil {
		return errors.New("this one is needed")
	} else if answer == "" {
		answer = q.usual()
	}
	if q.tidy != nil && answer != "" {
		answer, err = q.tidy(answer)
	}
	*q.answer = answer
	return err
}

func (q question) ask(in *bufio.Scanner, prompts io.Writer) error {
	prompt := strings.ToUpper(q.text[:1]) + q.text[1:]
	if q.usual != nil {
		prompt += " [" + cmp.Or(q.usual(), "none") + "]"
	}
	for {
		if fmt.Fprint(prompts, printable.Line(prompt), ": "); !in.Scan() {
			fmt.Fprintln(prompts)
			return errors.New("no answer was given, and nothing was written")
		}
		err := q.take(in.Text())
		if err == nil {
			return nil
		}
		fmt.Fprintln(prompts, " ", printable.Line(err.Error()))
	}
}

var (
	aroundDash = regexp.MustCompile(`\s*-\s*`)
	listItem   = regexp.MustCompile(`[^,;\s]+`)
)

// list returns a TOML array of the items that commas or spaces separate.
func list(items string) string {
	quoted := listItem.FindAllString(aroundDash.ReplaceAllString(items, "-"), -1)
	for i := range quoted {
		quoted[i] = quote(quoted[i])
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

// write creates the file only if it passes the check.
func (a *answers) write(path string, out io.Writer) error {
	var content bytes.Buffer
	if err := template.Must(template.New("").Funcs(template.FuncMap{"quote": quote, "list": list}).Parse(firstFile)).Execute(&content, a); err != nil {
		return err
	}
	c, err := config.Parse(path, content.Bytes())
	if mistakes, is := errors.AsType[config.Mistakes](err); is {
		text := "nothing was written:"
		for _, m := range mistakes {
			text += "\n" + strings.TrimPrefix(m.String(), fmt.Sprintf("%s:%d: ", m.File, m.Line)) // of a file that does not exist
		}
		return errors.New(text)
	}
	old, err := replace(path, content.Bytes())
	if err != nil {
		return err
	}
	report := fmt.Sprintf("Wrote %s: %s.\n", path, c.Summary())
	if old != "" {
		report += "The file that was there is now " + old + ".\n"
	}
	if len(c.Warnings) > 0 {
		report += c.Warnings.Error() + "\n"
	}
	fmt.Fprintf(out, "%sThe MCData system must send to %s, as %s and %s.\n",
		printable.Lines(report), a.Listen, c.Gateway.ParticipatingPSI, c.Gateway.ControllingPSI)
	return nil
}

// replace writes a file that holds no secret, and returns the new name of the one that was there.
func replace(path string, content []byte) (old string, err error) {
	if info, err := os.Lstat(path); err == nil {
		if info.IsDir() {
			return "", fmt.Errorf("%s is a directory; name the file to write", path)
		}
		for n := 1; err == nil; n++ {
			old = fmt.Sprintf("%s.old%d", path, n)
			_, err = os.Lstat(old)
		}
		if err := os.Rename(path, old); err != nil {
			return "", err
		}
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err == nil {
		_, err = f.Write(content)
		if err = cmp.Or(err, f.Chmod(0o644), f.Sync(), f.Close()); err != nil { // the service must read it, whatever the umask
			_ = os.Remove(path)
		}
	}
	if err != nil && old != "" {
		return "", errors.Join(err, os.Rename(old, path))
	}
	return old, err
}
