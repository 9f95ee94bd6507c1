import argparse


def test_training_starts_where_argparse_checks_help_as_python_3_14_does(cli, monkeypatch):
    add_argument = argparse._ActionsContainer.add_argument

    def check_help(parser, action):
        if not isinstance(action.help, str | None):
            raise ValueError("badly formed help string")

    def add_and_check(parser, *names, **options):
        action = add_argument(parser, *names, **options)
        parser._check_help(action)
        return action

    monkeypatch.setattr(argparse._ActionsContainer, "_check_help", check_help, raising=False)
    monkeypatch.setattr(argparse._ActionsContainer, "add_argument", add_and_check)
    assert "max_epochs: 7" in cli("train trainer.max_epochs=7 --cfg job")
    assert argparse.ArgumentParser._check_help is check_help
