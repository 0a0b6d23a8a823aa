# The one image of docker-compose.yml: Ray needs the same Python on every host.
FROM python:3.11-slim

COPY . /src
RUN pip install --no-cache-dir /src && rm -r /src

RUN useradd --uid 1000 --create-home distopt
USER 1000:1000
CMD ["distopt", "--help"]
