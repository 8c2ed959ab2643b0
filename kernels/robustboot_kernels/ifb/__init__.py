"""The influence-function bootstrap (Amado, Bianco, Boente and Pires 2014)."""
