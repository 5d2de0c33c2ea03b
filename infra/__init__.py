"""Running paleocloud's services: on one machine, in containers or on Kubernetes."""
